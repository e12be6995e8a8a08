import { Option } from '@keel/options';

/** Where an app listens. With no host, a port is open on every interface. */
export type Address =
  { readonly host: string | undefined; readonly port: number } | { readonly path: string };

const TCP = /^(?:(?:\[(?<v6>[\da-f:.]+)\]|(?<name>[\w.-]*)):)?(?<port>\d{1,5})$/i;
const UNIX = /^unix:(?:\/\/)?(?<path>.+)$/;
const HIGHEST_PORT = 65_535;

/** `3000`, `:3000`, `127.0.0.1:3000`, `[::1]:3000` or `unix:/run/app.sock`. */
export function AddressOption(): PropertyDecorator {
  return Option({
    read: (value, issues) => {
      const isText = typeof value === 'string' || typeof value === 'number';
      const address = isText ? parseAddress(String(value).trim()) : undefined;
      const hint = 'Use ":3000", "127.0.0.1:3000", "[::1]:3000" or "unix:/run/app.sock".';
      if (!address) issues.add({ code: 'invalid', value, message: 'is not an address.', hint });
      return address;
    },
  });
}

export function formatAddress(address: Address): string {
  if ('path' in address) return `unix:${address.path}`;
  const { host = '', port } = address;
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** Port 0 asks for any free port, so no two of those are the same. */
export function isSameAddress(one: Address, other: Address): boolean {
  return formatAddress(one) === formatAddress(other) && ('path' in one || one.port !== 0);
}

function parseAddress(text: string): Address | undefined {
  const path = UNIX.exec(text)?.groups?.path;
  if (path !== undefined) return { path };
  const { v6, name, port } = TCP.exec(text)?.groups ?? {};
  if (port === undefined || Number(port) > HIGHEST_PORT) return undefined;
  const host = (v6 ?? name)?.toLowerCase();
  return { host: host === '' ? undefined : host, port: Number(port) };
}
