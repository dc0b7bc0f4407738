import axios from "axios";
import { Client } from "otjwt";

const client = new Client();
const api = axios.create({
  adapter: "fetch",
  env: { fetch: client.fetch },
  headers: { "User-Agent": false }, // Firefox would send that of axios, and CORS would have to allow it
});

Object.assign(globalThis, { client, api });
