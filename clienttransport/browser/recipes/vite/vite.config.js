import { defineConfig } from "vite";

const api = { target: process.env.API_URL ?? "http://localhost:8080", ws: true };

export default defineConfig({
  server: { strictPort: true, proxy: { "/auth/": api, "/api/": api } },
});
