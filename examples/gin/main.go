// A Gin API behind one-time JWTs. Call it with examples/client.
//
//	OTJWT_SECRETS=$(openssl rand -base64 32) go run .
package main

import (
	"flag"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/ginotp"
)

func main() {
	addr := flag.String("addr", "127.0.0.1:8080", "address to listen on")
	flag.Parse()

	auth, err := core.New(core.Config{
		Secrets:  core.NewSecrets(os.Getenv("OTJWT_SECRETS")),
		Origins:  []string{"http://" + *addr}, // in production: "https://api.example.com"
		Accounts: true,
	})
	if err != nil {
		log.Fatal(err)
	}
	r := gin.Default()
	ginotp.Mount(r, auth)
	r.Use(ginotp.Middleware(auth))

	r.GET("/api/me", func(c *gin.Context) {
		c.JSON(http.StatusOK, gin.H{"subject": ginotp.Identity(c).Subject})
	})
	server := &http.Server{Addr: *addr, Handler: r, ReadTimeout: time.Minute}
	log.Fatal(server.ListenAndServe())
}
