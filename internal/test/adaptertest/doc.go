// Package adaptertest is one test suite that runs against every adapter, over
// real listeners. Its tests are methods in ordinary files, so that other modules
// can [Run] it with frameworks that the root module must not depend on.
//
// To run one test on one framework:
//
//	go test -run TestAdapterSuite/TestOddRequests/gin
package adaptertest
