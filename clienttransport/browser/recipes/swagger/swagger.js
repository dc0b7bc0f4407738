import { Client } from "/otjwt/otjwt.js";

const client = new Client({ allowAnonymous: true });

SwaggerUIBundle({
  url: "/docs/openapi.yaml",
  dom_id: "#swagger",
  validatorUrl: null, // or its badge sends the file's address to swagger.io
  requestInterceptor: (request) => Object.assign(request, { userFetch: client.fetch }),
});
