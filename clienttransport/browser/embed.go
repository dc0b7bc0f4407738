// Package browser holds the JavaScript client, for a Go server to serve:
//
//	mux.Handle("GET /otjwt/", http.StripPrefix("/otjwt/", http.FileServerFS(browser.Files)))
//
// A page then imports "/otjwt/otjwt.js". See docs/browser.md.
package browser

import "embed"

// Files is the ES module. Its entry point is otjwt.js, which imports the files
// beside it.
//
//go:embed *.js
var Files embed.FS
