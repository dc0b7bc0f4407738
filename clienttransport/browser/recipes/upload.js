/**
 * Uploads with progress. signed.body has the bytes that were signed, which a form would not keep. Unlike a
 * second sign, retry fails if another login has taken place. It cannot see a redirect back to the same URL.
 * In hotp mode, 64 signed requests in a row that are never sent cost a renewal.
 * @param {import("otjwt").Client} client @param {string} url @param {XMLHttpRequestBodyInit} body
 * @param {(event: ProgressEvent) => void} onProgress
 */
export async function upload(client, url, body, onProgress) {
  let signed = await client.sign(url, { method: "POST", body });
  for (;;) {
    const xhr = new XMLHttpRequest();
    xhr.open(signed.method, signed.url);
    signed.headers.forEach((value, name) => xhr.setRequestHeader(name, value));
    xhr.withCredentials = true; // for the cookie, if the API is on another origin
    xhr.upload.onprogress = onProgress;
    await new Promise((resolve) => {
      xhr.onloadend = resolve;
      xhr.send(signed.body);
    });
    const next = await signed.retry(xhr);
    if (!next) return xhr; // its status is 0 if the network failed
    signed = next;
  }
}
