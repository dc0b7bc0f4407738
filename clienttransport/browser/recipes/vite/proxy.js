import axios from "axios";
import { Client } from "otjwt";

const client = new Client();
const api = axios.create({ adapter: "fetch", env: { fetch: client.fetch } });

Object.assign(globalThis, { client, api });
