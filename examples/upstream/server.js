// The service of main.go, in Node: npm ci && node server.js [address] [gateway's origin]
import { createServer } from "node:http";
import { createRemoteJWKSet, jwtVerify } from "jose";

const [address = "127.0.0.1:8081", issuer = "http://127.0.0.1:8080"] = process.argv.slice(2);
const audience = `http://${address}`;

const keys = createRemoteJWKSet(new URL("/.well-known/jwks.json", issuer));
const expected = { algorithms: ["ES256"], typ: "otjwt-assertion+jwt", issuer, audience };

const { hostname, port } = new URL(audience);
createServer(async (request, response) => {
  const verified = await jwtVerify(String(request.headers["otjwt-assertion"]), keys, expected).catch(() => null);
  if (!verified) return response.writeHead(401).end("no valid assertion\n");

  const { sub: subject, scope = "" } = verified.payload;
  return response.writeHead(200, { "Content-Type": "application/json" }).end(JSON.stringify({ subject, scope }));
}).listen(Number(port), hostname);
