package ginotp_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/gin-gonic/gin"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/ginotp"
)

func Example() {
	const origin = "https://api.example.com"
	auth, _ := core.New(core.Config{Secrets: core.NewSecrets(core.GenerateSecret()), Origins: []string{origin}})
	defer auth.Close()

	hello := func(c *gin.Context) { fmt.Println("hello,", ginotp.Identity(c).Subject) }
	gin.SetMode(gin.ReleaseMode)
	r := gin.New()
	ginotp.Mount(r, auth)
	r.Use(ginotp.Middleware(auth))
	r.GET("/me", hello)
	r.GET("/admin", ginotp.RequireScopes(auth, "admin"), hello)

	grant, _ := auth.Issue(context.Background(), core.Login{Subject: "user-1"})
	client, _ := clienttransport.New(clienttransport.Config{BaseURL: origin, Grant: &grant})
	for _, path := range []string{"/me", "/admin"} {
		req := httptest.NewRequest(http.MethodGet, origin+path, nil)
		_ = client.Sign(req)
		w := httptest.NewRecorder()
		r.ServeHTTP(w, req)
		fmt.Println(path, w.Code)
	}
	// Output:
	// hello, user-1
	// /me 200
	// /admin 403
}
