import { explained, ListOption, StringOption } from '@keel/options';
import { applyDecorators } from '@nestjs/common';
import { ArrayNotEmpty } from 'class-validator';

/** One or more names. An empty list most often comes from a variable that was not set. */
export function NamesOption(rule: PropertyDecorator = StringOption()): PropertyDecorator {
  const hint = 'Give at least one, or check the variable that it comes from.';
  return applyDecorators(
    ListOption(rule),
    ArrayNotEmpty(explained('names nothing usable.', { code: 'missing', hint })),
  );
}
