// The browser that the Go test has asked for.

export const { newProfile } = await import(process.env.OTJWT_FIREFOX ? "./firefox.js" : "./chromium.js");
