import { readFileSync } from 'node:fs';
import { optionKeys } from '@keel/options';
import { Ajv } from 'ajv';
import { parse } from 'yaml';
import * as deployment from '../src/yaml/deployment.schema.js';
import * as service from '../src/yaml/service.schema.js';

const read = (path) => readFileSync(new URL(path, import.meta.url), 'utf8');
const schema = JSON.parse(read('../../config/schema.json'));
const validate = new Ajv({ allowUnionTypes: true }).compile(schema);

describe('the JSON Schema', () => {
  it.each([
    ['service', service.ServiceDefinition],
    ['router', service.RouterDefinition],
    ['router-override', service.RouterSettings],
    ['route', service.CustomRouteDefinition],
    ['calls', service.CallSettings],
    ['external-service', service.ExternalServiceDefinition],
    ['deployment', deployment.DeploymentDefinition],
    ['server', deployment.ServerDefinition],
    ['app', deployment.AppDefinition],
    ['proxy', deployment.ProxyDefinition],
    ['static', deployment.StaticDefinition],
    ['spa', deployment.SpaDefinition],
  ])('has the keys of a %s that DeployModule reads', (name, type) => {
    // loadConfig applies the overrides, and leaves them out of its result.
    const keys = Object.keys(schema.definitions[name].properties).filter(
      (key) => key !== 'config-overrides',
    );

    expect(keys.sort()).toEqual(optionKeys(type).sort());
  });

  it("accepts the manual's examples", () => {
    const blocks = ['deploy', 'service-calls', 'servers', 'middleware', 'authentication'].flatMap(
      (page) => [...read(`../../../docs/${page}.md`).matchAll(/```yaml\n(?!apiVersion)(.*?)```/gs)],
    );

    expect(blocks.length).toBeGreaterThan(3);
    for (const [, text] of blocks) expect(validate(parse(text!)) || validate.errors).toBe(true);
  });

  it.each([
    'deployments: { a: { servers: { b: { adr: ":1" } } } }',
    'deployments: { a: { servers: { b: { mount-spa: [{ prefix: / }] } } } }',
    'external-service-definitions: { a: { timeout: 1s } }',
  ])('refuses %s', (text) => expect(validate(parse(text))).toBe(false));
});
