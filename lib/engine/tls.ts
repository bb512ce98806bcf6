import { readFileSync } from 'node:fs';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import type { TlsOptions } from '../api/options.js';
import { optionError } from '../support/option-checks.js';

export function unusableTls(): TypeError {
  return optionError(
    'tls',
    'does not give a PEM key, its certificate and, if the key has one, its passphrase',
  );
}

/** Throws unless the files can serve. */
export function readTls({ keyFile, certFile, passphrase }: TlsOptions): SecureContextOptions {
  try {
    const options = { key: readFileSync(keyFile), cert: readFileSync(certFile), passphrase };
    createSecureContext(options);
    return options;
  } catch {
    throw unusableTls();
  }
}
