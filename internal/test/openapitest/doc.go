// Package openapitest checks docs/openapi.yaml against a real server. The Go
// test provokes and records the answers, and compare.js judges them.
package openapitest
