package ginotp

import (
	"github.com/gin-gonic/gin"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
)

// Mount adds the endpoints (/auth/login, /auth/renew, …) to an engine or a
// group. They need no middleware. One that is already installed answers their
// requests itself, so handlers installed after it do not see them.
func Mount(router gin.IRoutes, auth *core.Auth) {
	bridge.Facts(auth)
	for _, path := range auth.Endpoints() {
		router.Any(path, endpoint{auth, path}.serve)
	}
}

type endpoint struct {
	auth *core.Auth
	path string
}

func (e endpoint) serve(c *gin.Context) {
	req := request(c)
	bridge.Write(c.Writer, e.auth.Serve(c.Request.Context(), e.path, &req))
}
