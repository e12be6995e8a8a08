/** Settles as `work` does, or rejects after `timeout` milliseconds. The work is not stopped. */
export function withDeadline<T>(
  work: PromiseLike<T>,
  timeout: number,
  lateError: () => Error,
): Promise<T> {
  let timer: NodeJS.Timeout;
  const deadline = new Promise<never>((_resolve, reject) => {
    timer = setTimeout(() => reject(lateError()), timeout);
  });
  return Promise.race([work, deadline]).finally(() => clearTimeout(timer));
}
