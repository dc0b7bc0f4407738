// Compares an OpenAPI file with what a server has done, in both directions.

import { Ajv2020 } from "ajv/dist/2020.js";
import formats from "ajv-formats";

/**
 * @typedef {{$ref?: string, enum?: string[], properties?: Record<string, Schema>, items?: Schema, oneOf?: Schema[],
 *   type?: string, additionalProperties?: boolean, unevaluatedProperties?: boolean}} Schema
 * @typedef {Record<string, {schema: Schema}>} Content
 * @typedef {{$ref?: string, required?: boolean, schema?: Schema}} Header
 * @typedef {{$ref?: string, headers?: Record<string, Header>, content?: Content}} Answer
 * @typedef {{security?: object[], requestBody?: {content: Content}, responses: Record<string, Answer>}} Operation
 * @typedef {{servers: {url: string}[], security: object[], paths: Record<string, Record<string, Operation>>,
 *   components: {schemas: Record<string, Schema>, responses: Record<string, Answer>, headers: Record<string, Header>}}} Spec
 * @typedef {{method: string, path: string, signed: boolean, sent: string, status: number, headers: Record<string, string[]>, body: string}} Exchange
 */

// These mean nothing to a client, or are checked apart.
const PLAIN_HEADERS = ["Date", "Content-Length", "Content-Type", "Cache-Control", "X-Content-Type-Options", "Access-Control-Expose-Headers"];

/** @template {{$ref?: string}} T @param {Record<string, T>} components @param {T} item */
function follow(components, item) {
  return components[item.$ref?.split("/").at(-1) ?? ""] ?? item;
}

/**
 * The file leaves objects open, for later releases. Here they may have no other member.
 * @param {Spec} spec @param {Schema} schema @returns {Schema}
 */
function closed(spec, { $ref, ...own }) {
  const base = $ref ? closed(spec, follow(spec.components.schemas, { $ref })) : {};
  const schema = { ...base, ...own, properties: { ...base.properties } };
  for (const [name, member] of Object.entries(own.properties ?? {})) schema.properties[name] = { ...schema.properties[name], ...closed(spec, member) };
  if (own.items) schema.items = closed(spec, own.items);
  if (own.oneOf) schema.oneOf = own.oneOf.map((choice) => closed(spec, choice));
  if (schema.type === "object") schema.additionalProperties ??= false;
  return schema;
}

/** The names of a schema's members, at every depth. @param {Schema} schema @returns {string[]} */
function membersIn({ properties = {}, items }) {
  return [...Object.entries(properties).flatMap(([name, member]) => [name, ...membersIn(member)]), ...(items ? membersIn(items) : [])];
}

/** Returns what the server did that the file does not say, and the reverse. @param {Spec} spec @param {Exchange[]} exchanges */
export function compare(spec, exchanges) {
  const ajv = new Ajv2020({ strictTypes: false });
  formats.default(ajv);
  /** @type {Set<string>} */
  const faults = new Set();
  /** @type {Set<string>} */
  const seen = new Set();
  /** @type {Map<Schema, Schema>} ajv compiles each object once */
  const compiled = new Map();
  /** @param {string} what @param {Schema | undefined} schema @param {unknown} value */
  const validate = (what, schema, value) => {
    if (!schema) return faults.add(`${what} is not documented`);
    const strict = compiled.get(schema) ?? closed(spec, schema);
    compiled.set(schema, strict);
    return ajv.validate(strict, value) || faults.add(`${what}: ${ajv.errorsText()} ${JSON.stringify(ajv.errors?.[0]?.params)}`);
  };

  /** @param {string} name @param {Operation} operation @param {Exchange} exchange */
  const check = (name, operation, { signed, sent, status, headers, body }) => {
    const where = `${name} ${status}`;
    const listed = operation.responses[status];
    if (!listed) return void faults.add(`${where} is not documented`);
    const answer = follow(spec.components.responses, listed);
    seen.add(where);
    if (status < 300) {
      if (signed !== (operation.security ?? spec.security).length > 0) faults.add(`${name} has the wrong security`);
      if (operation.requestBody || !["", "{}"].includes(sent)) validate(`${name} request`, operation.requestBody?.content["application/json"]?.schema, JSON.parse(sent || "null"));
    }
    if (headers["Cache-Control"]?.join() !== "no-store") faults.add(`${where} may be cached`);
    for (const header of new Set([...Object.keys(headers), ...Object.keys(answer.headers ?? {})])) {
      if (PLAIN_HEADERS.includes(header)) continue;
      const [{ required, schema }, value] = [follow(spec.components.headers, answer.headers?.[header] ?? {}), headers[header]?.join()];
      if (value || required) validate(`${where} header ${header}`, schema, schema?.type === "integer" ? Number(value) : value);
    }
    if (!body && !answer.content) return;
    /** @type {{error?: string, status?: number} | null} */
    const message = JSON.parse(body || "null", (member, /** @type {unknown} */ value) => (seen.add(`${where} member ${member}`), value));
    validate(`${where} body`, answer.content?.[headers["Content-Type"]?.join() ?? ""]?.schema, message);
    if (status >= 300 && message?.status !== status) faults.add(`${where} has another status in its body`);
    seen.add(`${where} code ${message?.error}`);
  };

  const prefix = spec.servers[0]?.url ?? "";
  for (const exchange of exchanges) {
    const path = exchange.path.startsWith(prefix) ? exchange.path.slice(prefix.length) : "";
    const operations = Object.entries(spec.paths[path] ?? {});
    // A 405 is listed with the methods that the path does take.
    const concerned = operations.filter(([method]) => (method === exchange.method.toLowerCase()) !== (exchange.status === 405));
    if (concerned.length === 0) faults.add(`${exchange.method} ${exchange.path} is not documented`);
    for (const [method, operation] of concerned) check(`${method.toUpperCase()} ${path}`, operation, exchange);
  }

  for (const [path, operations] of Object.entries(spec.paths)) {
    for (const [method, { responses }] of Object.entries(operations)) {
      for (const [status, answer] of Object.entries(responses)) {
        const where = `${method.toUpperCase()} ${path} ${status}`;
        const schemas = Object.values(follow(spec.components.responses, answer).content ?? {}).map(({ schema }) => closed(spec, schema));
        const members = schemas.flatMap(membersIn).map((name) => `${where} member ${name}`);
        const codes = schemas.flatMap((schema) => schema.properties?.error?.enum ?? []).map((code) => `${where} code ${code}`);
        for (const promised of [where, ...members, ...codes]) if (!seen.has(promised)) faults.add(`${promised} was never seen`);
      }
    }
  }
  return [...faults];
}
