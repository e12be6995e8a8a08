// What deploy and custom-types need of the envelope and of DTO binding. It is no entry point of the
// package, and it loads no optional peer.
export {
  asReply,
  replyStatus,
  withholdEnvelope,
  type ReplyStatus,
  type SuccessEnvelope,
} from './envelope/reply-mark.js';
export {
  isOptionalProperty,
  rulesByProperty,
  WireRule,
  wireRuleOf,
  type FieldSource,
} from './input/field-declarations.js';
export type { InputField } from './input/input-fields.js';
export { documentInput } from './input/input-openapi.js';
export { InputSchema, isTypedInput, type InputRequest } from './input/input-schema.js';
export { InputError } from './input/input.error.js';
