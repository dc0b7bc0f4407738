// OIDC, OAuth 2.0 and CIBA, by oidc-provider.

import { generateKeyPairSync, randomBytes } from "node:crypto";
import Provider from "oidc-provider";
import { authTime, html, readForm, sendPage, userField } from "./html.js";
import { Phone } from "./phone.js";

/** @import { Configuration } from "oidc-provider" */
/** @import { Handler } from "./html.js" */
/** @import { Settings } from "./main.js" */

const apiScopes = "orders:read orders:write";
const otherTenant = "/other-tenant";

/**
 * @param {string} origin
 * @param {Settings} settings
 * @returns {Handler}
 */
export function openIdProvider(origin, settings) {
  const phone = new Phone();
  const keys = [generateKeyPairSync("rsa", { modulusLength: 2048 }), generateKeyPairSync("ec", { namedCurve: "P-256" })];
  /** @type {Configuration} */
  const configuration = {
    clients: settings.clients.map((id) => ({
      client_id: id,
      client_secret: settings.clientSecret,
      redirect_uris: [settings.oidcCallback],
      grant_types: ["authorization_code", "client_credentials", "urn:openid:params:grant-type:ciba"],
      backchannel_token_delivery_mode: "poll",
    })),
    jwks: { keys: keys.map(({ privateKey }) => privateKey.export({ format: "jwk" })) },
    cookies: { keys: [randomBytes(32)], long: { sameSite: "lax" } },
    pkce: { required: () => true },
    ttl: {
      AccessToken: 600, ClientCredentials: 600, IdToken: 600, AuthorizationCode: 300,
      BackchannelAuthenticationRequest: 240, Grant: 3600, Interaction: 600, Session: 3600,
    },
    findAccount: (_ctx, id) => ({ accountId: id, claims: () => ({ sub: id }) }),
    clientBasedCORS: () => false,
    // The stock pages load fonts from the internet.
    renderError: (ctx, out) => void (ctx.body = out),
    features: {
      devInteractions: { enabled: false },
      rpInitiatedLogout: { enabled: false },
      clientCredentials: { enabled: true },
      dPoP: { enabled: true },
      resourceIndicators: {
        getResourceServerInfo: (_ctx, audience) => ({
          audience, scope: apiScopes, accessTokenFormat: "jwt", jwt: { sign: { alg: "ES256" } },
        }),
      },
      ciba: {
        enabled: true,
        deliveryModes: ["poll"],
        processLoginHint: (_ctx, hint) => hint,
        validateBindingMessage: (_ctx, message) => {
          if (!message) throw new Error("a binding message is required");
        },
        // Neither extension is in use here, and the defaults throw.
        validateRequestContext: () => {},
        verifyUserCode: () => {},
        triggerAuthenticationDevice: (_ctx, request) => phone.ring(request),
      },
    },
  };
  const provider = new Provider(origin, configuration);
  const serveProvider = provider.callback();
  // Some real providers sign for all their tenants with the same keys.
  const serveOtherTenant = new Provider(origin + otherTenant, configuration).callback();

  return async (req, res, url) => {
    if (url.pathname === "/phone") return phone.serve(provider, req, res);
    if (url.pathname.startsWith("/interaction/")) return signIn(provider, req, res);
    if (!url.pathname.startsWith(`${otherTenant}/`)) return serveProvider(req, res);
    req.url = url.pathname.slice(otherTenant.length) + url.search;
    return serveOtherTenant(req, res);
  };
}

/**
 * Asks for a name, and takes it as both login and consent.
 * @param {Provider} provider
 * @param {Parameters<Handler>[0]} req
 * @param {Parameters<Handler>[1]} res
 */
async function signIn(provider, req, res) {
  const { params } = await provider.interactionDetails(req, res);
  if (req.method !== "POST") {
    return sendPage(res, "Demo OpenID provider", html`<form method="post">${userField}
      <button>Sign in</button> <button name="cancel" value="yes">Cancel</button></form>`);
  }
  const form = await readForm(req);
  const accountId = form.get("user");
  if (!accountId || form.has("cancel")) return provider.interactionFinished(req, res, { error: "access_denied" });

  const grant = new provider.Grant({ accountId, clientId: String(params.client_id) });
  grant.addOIDCScope("openid");
  if (typeof params.resource === "string") grant.addResourceScope(params.resource, apiScopes);
  return provider.interactionFinished(req, res, { login: { accountId, ts: authTime(form) }, consent: { grantId: await grant.save() } });
}
