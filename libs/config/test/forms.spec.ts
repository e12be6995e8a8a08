import { failure, load, problems } from './config-files.js';

const SERVERS =
  'deployments: { d: { servers: { a: { config-overrides: { me: a } }, b: { config-overrides: { me: b } } } } }';

describe('the forms that people write', () => {
  it.each([[['-server', 'd.b']], [['-server=b']], [['--server', 'b']]])(
    '%j chooses a server',
    (argv) => {
      expect(load(SERVERS, { argv }).me).toBe('b');
    },
  );

  it('reads services as service-definitions, and merges the two', () => {
    const files = {
      '1.yaml':
        'services: { a: { type: x } }\nservice-definitions: { b: { type: y } }\nconfigs: { services: mine }',
      '2.yaml': 'service-definitions: { a: { config: { size: 1 } } }',
    };

    expect(load(files)).toEqual({
      services: 'mine',
      'service-definitions': { a: { type: 'x', config: { size: 1 } }, b: { type: 'y' } },
    });
  });

  it('lets a setting be called middlewares, unless that section is there too', () => {
    expect(load('configs: { middlewares: [mine] }')).toEqual({ middlewares: ['mine'] });
    expect(problems('configs: { middlewares: [mine] }\nmiddleware: auth')).toEqual([
      'app.yaml:1:12 invalid middlewares',
    ]);
  });

  it('shows the map that a list should have been, without its values', () => {
    const { message } = failure(
      'services:\n  - name: users\n    type: hunter2\n  - orders: { type: x }',
    );

    expect(message).toContain('{ users: { type: … }, orders: … }');
    expect(message).not.toContain('hunter2');
  });
});
