import { Client } from "otjwt";

const baseURL = import.meta.env.VITE_API_URL; // such as http://localhost:8080
const client = new Client({ baseURL });
const whoAmI = () => client.fetch(`${baseURL}/api/me`);

Object.assign(globalThis, { client, whoAmI });
