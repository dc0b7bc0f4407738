package main

import (
	"embed"
	"html/template"
	"io"
	"net/http"
)

const maxAnswerBytes = 256 << 10

var (
	//go:embed web/app.js web/style.css
	webFiles embed.FS
	//go:embed web/page.html
	pageText string
	page     = template.Must(template.New("page").Parse(pageText))
)

// answer is a provider's form, and the route that the page must post it to.
type answer struct{ Form, Finish string }

func homePage(w http.ResponseWriter, _ *http.Request) { sendPage(w, answer{}) }

// callbackPage takes what a provider posts, believes none of it, and has the
// page's script post it again to finish.
//
// The provider's post comes from another site, and so without SameSite=Strict
// cookies: neither the login's own, nor the one that the browser's otjwt
// sessions are bound to. The script's has both, and gets the grant as JSON
// rather than in a document that the browser's history could keep.
func callbackPage(finish string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		form, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxAnswerBytes))
		if err != nil {
			http.Error(w, "the provider's answer is too large or incomplete", http.StatusBadRequest)
			return
		}
		sendPage(w, answer{Form: string(form), Finish: finish})
	})
}

func sendPage(w http.ResponseWriter, a answer) {
	h := w.Header()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Cache-Control", "no-store")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("Content-Security-Policy", "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "+
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'")
	_ = page.Execute(w, a)
}
