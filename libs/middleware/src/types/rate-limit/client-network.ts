import ipaddr from 'ipaddr.js';

/** Some proxies add the client's port, which changes with each connection. */
const WITH_PORT = /^\[(.+)\](?::\d+)?$|^((?:[\da-f:]*:)?[^:]+\.[^:]+):\d+$/i;

/** The kinds of IPv6 address that stand for an IPv4 client, and the byte where its address starts. */
const IPV4_AT: Readonly<Record<string, number>> = {
  ipv4Mapped: 12,
  rfc6145: 12,
  rfc6052: 12,
  '6to4': 2,
};

/** One text for all that one client can appear as. What is no address stays as it is. */
export function networkOf(written: string): string {
  const [, bracketed, dotted] = WITH_PORT.exec(written.trim()) ?? [];
  const host = (bracketed ?? dotted ?? written.trim()).replace(/%.*/s, '');
  if (!ipaddr.isValid(host)) return written;
  const address = ipaddr.parse(host);
  if (address instanceof ipaddr.IPv4) return address.toString();

  const bytes = address.toByteArray();
  const range = address.range();
  // RFC 4380 §4: Teredo ends with the client's address, each bit turned over.
  if (range === 'teredo')
    return bytes
      .slice(12)
      .map((byte) => byte ^ 0xff)
      .join('.');
  const at = IPV4_AT[range];
  if (at !== undefined) return bytes.slice(at, at + 4).join('.');
  // One IPv6 customer has a whole /64, and could take a new address for each request.
  const groups = address.parts.slice(0, 4).map((part) => part.toString(16));
  return `${groups.join(':')}::/64`;
}
