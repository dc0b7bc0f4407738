// A SAML 2.0 identity provider, by samlify.

import { randomUUID } from "node:crypto";
import { inflateRawSync } from "node:zlib";
import samlify from "samlify";
import { authTime, hidden, html, readForm, sendPage, userField } from "./html.js";

/** @import { Handler } from "./html.js" */
/** @import { Settings } from "./main.js" */

const { Constants, Extractor, IdentityProvider, SamlLib, ServiceProvider } = samlify;
const { binding, format } = Constants.namespace;

const title = "Demo SAML provider";
const maxRequestBytes = 16 << 10;
const minute = 60_000;
// samlify's template leaves this statement, which the profile requires, to its user.
const authnStatement =
  '<saml:AuthnStatement AuthnInstant="{AuthnInstant}" SessionNotOnOrAfter="{SessionEnd}"><saml:AuthnContext>' +
  "<saml:AuthnContextClassRef>urn:oasis:names:tc:SAML:2.0:ac:classes:unspecified</saml:AuthnContextClassRef>" +
  "</saml:AuthnContext></saml:AuthnStatement>";

/**
 * @param {string} origin
 * @param {Settings} settings
 * @returns {Handler}
 */
export function samlProvider(origin, settings) {
  const issuer = `${origin}/saml/metadata`;
  /** @param {string} algorithm */
  const identityProvider = (algorithm) =>
    IdentityProvider({
      entityID: issuer,
      privateKey: settings.samlKey,
      signingCert: settings.samlCertificate,
      requestSignatureAlgorithm: algorithm,
      nameIDFormat: [format.persistent],
      singleSignOnService: [{ Binding: binding.redirect, Location: `${origin}/saml/login` }],
    });
  const { RSA_SHA1, RSA_SHA256 } = Constants.algorithms.signature;

  /**
   * Tests add the fields age (in minutes), format and sha1, to get assertions
   * that are genuine and yet must be refused, and end, for SessionNotOnOrAfter.
   * @param {URLSearchParams} form
   */
  async function respond(form) {
    const audience = form.get("audience") ?? "";
    if (!settings.clients.includes(audience)) throw new Error("the service provider is unknown");
    const service = ServiceProvider({
      entityID: audience,
      wantAssertionsSigned: true,
      assertionConsumerService: [{ Binding: binding.post, Location: settings.samlCallback }],
    });
    const issued = Date.now() - Number(form.get("age")) * minute;
    /** @param {number} minutes */
    const after = (minutes) => new Date(issued + minutes * minute).toISOString();
    const values = {
      ID: `_${randomUUID()}`,
      AssertionID: `_${randomUUID()}`,
      InResponseTo: form.get("request") || undefined,
      Issuer: issuer,
      Audience: audience,
      Destination: settings.samlCallback,
      SubjectRecipient: settings.samlCallback,
      StatusCode: Constants.StatusCode.Success,
      NameID: form.get("user") ?? "",
      NameIDFormat: form.get("format") ?? format.persistent,
      IssueInstant: after(0),
      ConditionsNotBefore: after(0),
      ConditionsNotOnOrAfter: after(5),
      SubjectConfirmationDataNotOnOrAfter: after(5),
      AuthnInstant: new Date(authTime(form) * 1000).toISOString(),
      SessionEnd: form.get("end") ?? after(60),
      AttributeStatement: "",
    };
    const signer = identityProvider(form.has("sha1") ? RSA_SHA1 : RSA_SHA256);
    const response = await signer.createLoginResponse(service, { extract: {} }, "post", {}, (template) => ({
      id: values.ID,
      context: SamlLib.replaceTagsByValue(template.replace("{AuthnStatement}", authnStatement), values),
    }));
    return response.context;
  }

  return async (req, res, url) => {
    if (url.pathname === "/saml/metadata") {
      res.writeHead(200, { "Content-Type": "application/samlmetadata+xml" }).end(identityProvider(RSA_SHA256).getMetadata());
    } else if (req.method === "POST") {
      const fields = hidden({ SAMLResponse: await respond(await readForm(req)) });
      sendPage(res, title, html`<form method="post" action="${settings.samlCallback}">${fields}
        <button>Continue to the application</button></form>`);
    } else {
      const packed = Buffer.from(url.searchParams.get("SAMLRequest") ?? "", "base64");
      const xml = inflateRawSync(packed, { maxOutputLength: maxRequestBytes }).toString();
      const { request, issuer: audience } = Extractor.extract(xml, Extractor.loginRequestFields);
      const fields = hidden({ request: String(request?.id), audience: String(audience) });
      sendPage(res, title, html`<form method="post" action="/saml/login">${fields}${userField} <button>Sign in</button></form>`);
    }
  };
}
