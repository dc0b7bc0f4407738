package browser_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/otjwt/otjwt/clienttransport/browser"
)

// A page then imports "/otjwt/otjwt.js" in a script of type module.
func Example() {
	mux := http.NewServeMux()
	mux.Handle("GET /otjwt/", http.StripPrefix("/otjwt/", http.FileServerFS(browser.Files)))

	for _, path := range []string{"/otjwt/otjwt.js", "/otjwt/package.json"} {
		w := httptest.NewRecorder()
		mux.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
		fmt.Println(path, w.Code)
	}
	// Output:
	// /otjwt/otjwt.js 200
	// /otjwt/package.json 404
}
