const JSON_TYPE = /^application\/(?:[\w.-]+\+)?json\s*(?:;|$)/i;
const PLAIN_ID = /^[\w.:=+/@-]{1,128}$/;

/** Whether a Content-Type is `application/json`, or one such as `application/problem+json`. */
export function isJsonType(contentType: string): boolean {
  return JSON_TYPE.test(contentType);
}

/** Whether a response with this final status may have content. */
export function allowsBody(status: number): boolean {
  return status !== 204 && status !== 205 && status !== 304;
}

/** Whether a client's request id can go into logs and headers, and forge nothing in either. */
export function isPlainRequestId(sent: unknown): sent is string {
  return typeof sent === 'string' && PLAIN_ID.test(sent);
}
