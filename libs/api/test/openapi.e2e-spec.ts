import { startApp } from '@keel/testing';
import { Controller, Delete, Get, HttpCode, NotFoundException, Post } from '@nestjs/common';
import {
  ApiNotFoundResponse,
  ApiOkResponse,
  ApiProperty,
  DocumentBuilder,
  SwaggerModule,
} from '@nestjs/swagger';
import { Ajv } from 'ajv';
import { ApiModule, page, RawResponse } from 'nest-keel/api';

class Pet {
  @ApiProperty() name: string = 'Rex';
}

class ByHand {
  @ApiProperty() status!: string;
  @ApiProperty() data!: Pet;
}

@Controller()
class Pets {
  @Get('one') @ApiOkResponse({ type: Pet }) one() {
    return new Pet();
  }
  @Get('page') @ApiOkResponse({ type: [Pet] }) many() {
    return page([new Pet()], { page: 1, pageSize: 1, total: 1 });
  }
  @Get('count') @ApiOkResponse({ schema: { type: 'integer' } }) count() {
    return 1;
  }
  @Get('name') @ApiOkResponse({ type: String }) name() {
    return 'Rex';
  }
  @Get('hand') @ApiOkResponse({ type: ByHand }) byHand() {
    return new Pet();
  }
  @Get('raw') @RawResponse() @ApiOkResponse({ type: Pet }) raw() {
    return new Pet();
  }
  @Get('missing') @ApiNotFoundResponse() missing() {
    throw new NotFoundException();
  }
  @Post('plain') @ApiNotFoundResponse() plain() {
    return 'made';
  }
  @Post('queued') @HttpCode(202) @ApiOkResponse({ type: Pet }) queued() {
    return new Pet();
  }
  @Delete('gone') @HttpCode(204) gone() {}
}

async function withDocument(imports, check) {
  const { app, http } = await startApp('express', { imports, controllers: [Pets] });
  try {
    await check(SwaggerModule.createDocument(app, new DocumentBuilder().build()), http);
  } finally {
    await app.close();
  }
}

describe('the OpenAPI document', () => {
  it('describes the status and the body that each route really sends', () =>
    withDocument([ApiModule.forRoot()], async ({ paths, components }, http) => {
      for (const [path, item] of Object.entries<any>(paths)) {
        const [[method, { responses }]] = Object.entries<any>(item) as any;
        const { status, body } = await http[method](path);
        expect([path, Object.keys(responses)]).toEqual([
          path,
          expect.arrayContaining([String(status), 'default']),
        ]);
        const schema = responses[status].content?.['application/json'].schema;
        expect(schema === undefined).toBe(status === 204);
        if (!schema) continue;
        const validate = new Ajv({ strict: false }).compile({ ...schema, components });
        expect([path, validate(body) || validate.errors]).toEqual([path, true]);
        expect([
          path,
          validate(path === '/raw' ? { status: 'success', data: body } : new Pet()),
        ]).toEqual([path, false]);
      }
      expect(Object.keys(paths['/queued'].post.responses)).toEqual(['202', 'default']);
      expect(components.schemas.PetListEnvelope.properties.data.items).toEqual({
        $ref: '#/components/schemas/Pet',
      });
    }));

  it.each([
    ['in an app that has none', []],
    ['with openApi: false', [ApiModule.forRoot({ openApi: false })]],
  ])('shows no envelope %s', (_, imports) =>
    withDocument(imports, (document) => expect(JSON.stringify(document)).not.toContain('success')),
  );
});
