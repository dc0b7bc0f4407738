// Compares an OpenAPI file with what a server has done, in both directions.

import { Ajv2020 } from "ajv/dist/2020.js";
import formats from "ajv-formats";

/**
 * @typedef {{$ref?: string, enum?: string[], properties?: Record<string, Schema>, items?: Schema, oneOf?: Schema[],
 *   type?: string, required?: string[], additionalProperties?: boolean}} Schema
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
  if (base.required && own.required) schema.required = [...base.required, ...own.required];
  for (const [name, member] of Object.entries(own.properties ?? {})) schema.properties[name] = { ...schema.properties[name], ...closed(spec, member) };
  if (own.items) schema.items = closed(spec, own.items);
  if (own.oneOf) schema.oneOf = own.oneOf.map((choice) => closed(spec, choice));
  if (schema.type === "object") schema.additionalProperties ??= false;
  return schema;
}

/** What a schema promises, at every depth: that each member occurs, and that an optional one may be missing. @param {Schema} schema @returns {string[]} */
function promisesOf({ properties = {}, required = [], items, oneOf = [] }) {
  const own = Object.keys(properties).flatMap((name) => [`member ${name}`, ...(required.includes(name) ? [] : [`without ${name}`])]);
  return [...own, ...[...Object.values(properties), ...oneOf, ...(items ? [items] : [])].flatMap(promisesOf)];
}

/** The promises that a value bears out. @param {Schema} schema @param {unknown} value @returns {string[]} */
function shownBy({ properties = {}, items = {}, oneOf = [] }, value) {
  if (Array.isArray(value)) return value.flatMap((item) => shownBy(items, item));
  const members = new Map(Object.entries(value ?? {}));
  const own = Object.entries(properties).flatMap(([name, member]) => (members.has(name) ? [`member ${name}`, ...shownBy(member, members.get(name))] : [`without ${name}`]));
  return [...own, ...oneOf.flatMap((choice) => shownBy(choice, value))];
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
    for (const fact of shownBy(strict, value)) seen.add(`${what} ${fact}`);
    seen.add(what);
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
    const message = JSON.parse(body || "null");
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

  const schemasIn = (/** @type {Content} */ content = {}) => Object.values(content).map(({ schema }) => closed(spec, schema));
  /** @param {string} what @param {string[]} facts */
  const demand = (what, facts) => {
    for (const fact of facts) if (!seen.has(`${what} ${fact}`)) faults.add(`${what} ${fact} was never seen`);
  };
  for (const [path, operations] of Object.entries(spec.paths)) {
    for (const [method, { requestBody, responses }] of Object.entries(operations)) {
      const name = `${method.toUpperCase()} ${path}`;
      demand(name, Object.keys(responses));
      demand(`${name} request`, schemasIn(requestBody?.content).flatMap(promisesOf));
      for (const [status, listed] of Object.entries(responses)) {
        const { headers = {}, content } = follow(spec.components.responses, listed);
        const schemas = schemasIn(content);
        demand(`${name} ${status} header`, Object.keys(headers));
        demand(`${name} ${status} body`, schemas.flatMap(promisesOf));
        demand(`${name} ${status} code`, schemas.flatMap((schema) => schema.properties?.error?.enum ?? []));
      }
    }
  }
  return [...faults];
}
