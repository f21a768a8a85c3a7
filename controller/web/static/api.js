const TIMEOUT_MS = 8000;

/** The daemon answered, with an error. Any other failure means that it did not answer. */
export class Refusal extends Error {}

export async function get(path) {
  // The origin leaves out a password in the page's address, which fetch would refuse.
  const url = new URL(`api/v1/${path}`, location.origin + location.pathname);
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  const body = await response.json();
  if (!response.ok) throw new Refusal(body.error);
  return body;
}
