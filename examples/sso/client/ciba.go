package client

import (
	"context"
	"encoding/json"
	"fmt"
	"net/url"
	"time"

	"github.com/otjwt/otjwt/clienttransport"
)

// CIBATimeout is the clienttransport.Config.Timeout that gives a person as long
// as the server does.
const CIBATimeout = 6 * time.Minute

// CIBA logs in the user whom hint names, once they approve on their own device.
// terminal signs with this machine's service key. show must display the code,
// which the user compares with the one in the prompt.
func CIBA(loginURL string, terminal *clienttransport.Transport, hint string, show func(code string)) func(context.Context) (clienttransport.Grant, error) {
	return func(ctx context.Context) (grant clienttransport.Grant, err error) {
		err = post(ctx, terminal, loginURL, url.Values{"login_hint": {hint}}, func(body *json.Decoder) error {
			for shown := false; ; shown = true {
				var line struct {
					BindingMessage string                 `json:"binding_message"`
					Grant          *clienttransport.Grant `json:"grant"`
					Error          Error                  `json:"error"`
				}
				switch err := body.Decode(&line); {
				case err != nil:
					return fmt.Errorf("waiting for approval: %w", err)
				case line.Error != "":
					return line.Error
				case line.Grant != nil:
					grant = *line.Grant
					return nil
				case !shown:
					show(line.BindingMessage)
				}
			}
		})
		return grant, err
	}
}
