const UNTRUSTED =
  /^(SELF_SIGNED_CERT_IN_CHAIN|DEPTH_ZERO_SELF_SIGNED_CERT|UNABLE_TO_(GET_ISSUER_CERT\w*|VERIFY_LEAF_SIGNATURE)|CERT_(UNTRUSTED|SIGNATURE_FAILURE))$/;

/** Why a connection failed, and where that is TLS, what to set. */
export function reasonOf({ message, code = '' }: Error & { code?: string }): string {
  const reason = message || code || 'failed';
  const advice = adviceFor(code, reason);
  return advice === undefined ? reason : `${reason}. ${advice}`;
}

function adviceFor(code: string, message: string): string | undefined {
  if (UNTRUSTED.test(code)) {
    return (
      "Give your host's CA certificate as ssl: { ca }, or as sslrootcert in the DSN. " +
      'Where it has none, sslmode=no-verify encrypts and checks nothing.'
    );
  }
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    return "Connect by a name that the certificate has, or use sslmode=verify-ca with your host's own CA.";
  }
  if (message.includes('does not support SSL')) {
    return 'Turn TLS on at the server, or use sslmode=disable with no ssl option.';
  }
  return undefined;
}
