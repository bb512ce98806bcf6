import { errors, type FetchImplementation } from 'jose';

/** Fetches for jose, whose own errors leave out the status and the media type. */
export const fetchKeySet: FetchImplementation = async (url, options) => {
  const response = await fetch(url, options);
  const { status } = response;
  if (status !== 200) {
    await response.body?.cancel();
    const isRedirect = status >= 300 && status < 400;
    throw new Error(`it answered with status ${status}${isRedirect ? ', and no redirect is followed' : ''}`);
  }
  const text = await response.text();
  try {
    return Response.json(JSON.parse(text));
  } catch {
    const type = /^[\w.+-]{1,40}\/[\w.+-]{1,40}/.exec(response.headers.get('content-type') ?? '')?.[0];
    throw new Error(`its answer${type ? ` (${type})` : ''} is not JSON`);
  }
};

/** Why a key set could not be had, in words for the log. */
export function causeOf(error: Error): string {
  if (error instanceof errors.JWKSTimeout || error.name === 'TimeoutError')
    return 'it did not answer in time';
  if (error instanceof errors.JWKSInvalid) {
    return 'its answer is not a key set (an OpenID configuration names the right URL as "jwks_uri")';
  }
  // fetch says only "fetch failed"; its cause has the address or the certificate's fault.
  const cause = error.cause as NodeJS.ErrnoException | undefined;
  return cause?.message || cause?.code || error.message;
}
