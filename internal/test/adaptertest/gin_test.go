package adaptertest

import (
	"net/http"
	"testing"

	"github.com/gin-gonic/gin"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/ginotp"
	"github.com/otjwt/otjwt/internal/test/rig"
)

var ginGonic = Framework{
	Name: "gin",
	App:  OnNetHTTP((*App).gin),
	CatchAll: map[string]func(bool) Server{"/gin": func(mount bool) Server {
		return OnNetHTTP(func(a *App) http.Handler {
			r := gin.New()
			r.Use(ginotp.Middleware(a.Auth))
			r.NoRoute(func(c *gin.Context) { a.handled.Add(1); c.Status(200) })
			if mount {
				ginotp.Mount(r.Group("/gin"), a.Auth)
			}
			return r
		})
	}},
	Scoped: OnNetHTTP(func(a *App) http.Handler {
		r := gin.New()
		ginotp.Mount(r.Use(ginotp.Middleware(a.Auth), ginotp.RequireScopes(a.Auth, "admin")), a.Auth)
		return r
	}),
	CORS:      corsRecipes["gin"],
	Migration: migrationRecipes["gin"],
	Protect: func(auth *core.Auth, h http.Handler) http.Handler {
		r := gin.New()
		r.Any("/*all", ginotp.Middleware(auth), gin.WrapH(h))
		return r
	},
}

func init() { gin.SetMode(gin.ReleaseMode) }

func (a *App) gin() http.Handler {
	protect := func(h gin.HandlerFunc, guards ...Guard) (chain []gin.HandlerFunc) {
		for _, g := range guards {
			options := ginotp.Options{Policy: g.Policy}
			if g.SkipBearer {
				options.Skip = func(c *gin.Context) bool { return IsBearer(c.GetHeader("Authorization")) }
			}
			if g.Custom {
				options.OnError = func(c *gin.Context, e *core.Error) { _, _ = c.Writer.WriteString("custom " + string(e.Code)) }
			}
			switch {
			case g.Plain():
				chain = append(chain, ginotp.Middleware(a.Auth))
			case g.OnlyScopes():
				chain = append(chain, ginotp.RequireScopes(a.Auth, g.Policy.Scopes...))
			default:
				chain = append(chain, ginotp.MiddlewareWith(a.Auth, options))
			}
		}
		return append(chain, h)
	}
	plain := func(c *gin.Context) {
		body, _ := c.GetRawData()
		custom, _ := ginotp.Claims[Claims](c)
		c.Data(http.StatusOK, "application/json", a.Handle(c.Request.Context(), ginotp.Identity(c), custom, body))
	}
	r := gin.New()
	ginotp.Mount(r, a.Auth)
	for prefix, guards := range Guarded {
		r.Any(prefix+"*rest", protect(plain, guards...)...)
	}
	r.Group("/nested", ginotp.Middleware(a.Auth)).Any("/x", plain)
	for path, route := range a.Routes() {
		r.Any(path, protect(gin.WrapH(route.Handler), route.Guard)...)
	}
	r.POST("/issue", func(c *gin.Context) {
		grant, _ := ginotp.IssueWithCookie(c, a.Auth, BrowserLogin)
		c.JSON(http.StatusOK, grant)
	})
	return r
}

func TestGinsRedirectOfATrailingSlashIsSigned(t *testing.T) {
	s := start(t, ginGonic.App, core.Config{})
	for _, method := range []string{get, post} {
		rig.Equal(t, s.expect(do(s.client(), s.request(method, "/nested/x/", "")), passed).Request.URL.Path, "/nested/x")
	}
}
