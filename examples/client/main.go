// A client for examples/nethttp, gin, fiber or server. Its first run registers
// and saves a device key. A server that keeps its accounts in memory forgets
// them when it stops; delete the key file then.
//
//	OTJWT_PASSWORD='correct horse battery staple' go run .
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/otjwt/otjwt/clienttransport"
)

func main() {
	url := flag.String("url", "http://127.0.0.1:8080", "the API")
	username := flag.String("username", "demo", "the account to register")
	keyFile := flag.String("key-file", "otjwt-key.json", "where the device key is saved")
	flag.Parse()

	transport, err := clienttransport.New(clienttransport.Config{
		BaseURL:  *url,
		KeyStore: clienttransport.KeyFile(*keyFile),
		Password: os.Getenv("OTJWT_PASSWORD"),
	})
	if err != nil {
		log.Fatal(err)
	}
	// A real client shows the enrollment's QR code, which admits further devices.
	_, err = transport.Register(context.Background(), clienttransport.Registration{Username: *username})
	if err != nil && !errors.Is(err, clienttransport.ErrKeyExists) {
		log.Fatal(err)
	}
	client := &http.Client{Transport: transport, Timeout: time.Minute}

	resp, err := client.Get(*url + "/api/me") // logs in, signs, renews and retries by itself
	if err != nil {
		log.Fatal(err)
	}
	body, err := io.ReadAll(resp.Body)
	if err = errors.Join(err, resp.Body.Close()); err != nil {
		log.Fatal(err)
	}
	fmt.Println(resp.Status, string(body))
}
