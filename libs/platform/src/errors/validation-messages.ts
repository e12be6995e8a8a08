import { isRecord } from '@keel/options';

/** Whether a body's `message` is in ValidationPipe's usual format. */
export function isMessageList(message: unknown): message is string[] {
  return Array.isArray(message) && message.every((item) => typeof item === 'string');
}

/** Each field and message of ValidationPipe's grouped format. Undefined for any other value. */
export function groupedMessages(
  message: unknown,
): { field: string; message: string }[] | undefined {
  if (!isRecord(message) || !Object.values(message).every(isMessageList)) return undefined;
  return Object.entries(message as Record<string, string[]>).flatMap(([field, messages]) =>
    messages.map((text) => ({ field, message: text })),
  );
}
