// Pages and forms for the providers.

/** @import { IncomingMessage, ServerResponse } from "node:http" */
/** @typedef {(req: IncomingMessage, res: ServerResponse, url: URL) => Promise<void>} Handler */

const maxFormLength = 16 << 10;

/** Markup is text that is safe to send as HTML. */
class Markup {
  /** @param {string} text */
  constructor(text) {
    this.text = text;
  }
}

/**
 * Escapes every value that is not itself a result of html.
 * @param {TemplateStringsArray} parts
 * @param {...(string | Markup | Markup[])} values
 */
export function html(parts, ...values) {
  const texts = values.map((value) =>
    typeof value === "string"
      ? value.replace(/[&<>"']/g, (c) => `&#${c.charCodeAt(0)};`)
      : [value].flat().map((markup) => markup.text).join(""),
  );
  return new Markup(String.raw({ raw: parts }, ...texts));
}

/** @param {Record<string, string>} fields */
export function hidden(fields) {
  return Object.entries(fields).map(([name, value]) => html`<input type="hidden" name="${name}" value="${value}">`);
}

export const userField = html`<label>Any user name <input name="user" value="demo-user" required></label>`;

/**
 * @param {ServerResponse} res
 * @param {string} title
 * @param {Markup} body
 */
export function sendPage(res, title, body, status = 200) {
  res.writeHead(status, {
    "Content-Type": "text/html; charset=utf-8",
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
  });
  res.end(html`<!doctype html><html lang="en"><title>${title}</title><h1>${title}</h1>${body}</html>`.text);
}

/** @param {IncomingMessage} req */
export async function readForm(req) {
  let text = "";
  for await (const chunk of req) {
    text += String(chunk);
    if (text.length > maxFormLength) throw new Error("the form is too large");
  }
  return new URLSearchParams(text);
}

/**
 * When the user of a form authenticated, in Unix seconds. Tests add the field
 * authenticated, to play a user whom the provider has known since then.
 * @param {URLSearchParams} form
 */
export function authTime(form) {
  return Number(form.get("authenticated") ?? Math.floor(Date.now() / 1000));
}
