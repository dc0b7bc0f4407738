// Package manualtest holds the README, docs/ and the small examples to what
// they promise.
package manualtest
