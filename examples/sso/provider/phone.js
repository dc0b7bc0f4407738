// A page that plays the user's phone, where CIBA logins are approved.

import { errors } from "oidc-provider";
import { authTime, hidden, html, readForm, sendPage } from "./html.js";

/** @import { IncomingMessage, ServerResponse } from "node:http" */
/** @import Provider, { BackchannelAuthenticationRequest } from "oidc-provider" */

const maxPrompts = 100;

export class Phone {
  /** @type {Map<string, BackchannelAuthenticationRequest>} by binding message, oldest first */
  #prompts = new Map();

  /** @param {BackchannelAuthenticationRequest} request */
  ring(request) {
    this.#prompts.set(String(request.params?.binding_message), request);
    for (const [code, prompt] of this.#prompts) {
      if (prompt.isExpired || this.#prompts.size > maxPrompts) this.#prompts.delete(code);
    }
  }

  /**
   * @param {Provider} provider
   * @param {IncomingMessage} req
   * @param {ServerResponse} res
   */
  async serve(provider, req, res) {
    if (req.method === "POST") await this.#answer(provider, await readForm(req));
    const prompts = [...this.#prompts].map(
      ([code, { accountId }]) => html`<form method="post">${hidden({ code })}
        <p>Log in as ${String(accountId)} on the terminal that shows <b>${code}</b>?</p>
        <button name="answer" value="approve">Approve</button>
        <button name="answer" value="deny">Deny</button>
        <button name="answer" value="expire">Let it expire</button></form>`,
    );
    sendPage(res, "Demo phone", prompts.length > 0 ? html`${prompts}` : html`<p>No login is waiting.</p>`);
  }

  /**
   * @param {Provider} provider
   * @param {URLSearchParams} form
   */
  async #answer(provider, form) {
    const code = form.get("code") ?? "";
    const request = this.#prompts.get(code);
    if (!request) throw new Error("no login with that code is waiting");
    this.#prompts.delete(code);
    if (form.get("answer") !== "approve") {
      const refusal = form.get("answer") === "expire" ? new errors.ExpiredToken() : new errors.AccessDenied();
      return provider.backchannelResult(request, refusal);
    }
    const grant = new provider.Grant({ accountId: request.accountId, clientId: request.clientId });
    grant.addOIDCScope("openid");
    await grant.save();
    return provider.backchannelResult(request, grant, { authTime: authTime(form) });
  }
}
