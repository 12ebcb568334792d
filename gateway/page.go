package gateway

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"net/http"
	"strings"
)

var (
	//go:embed openapi.json
	description []byte
	//go:embed page/index.html
	pageFrame string
	//go:embed page/style.css
	pageStyle string
	//go:embed page/app.js
	pageScript string
)

func (g *Gateway) serveDescription(x *exchange) error {
	x.answer(http.StatusOK, typeJSON, description)
	return nil
}

// servePage sends one file. Its policy lets only its own script run, and reach only this
// gateway, so that even a payload which got in as markup could do nothing.
func (g *Gateway) servePage(x *exchange) error {
	// A browser hashes the text with plain line ends, whatever the checkout has.
	style, script := strings.ReplaceAll(pageStyle, "\r", ""), strings.ReplaceAll(pageScript, "\r", "")
	x.w.Header().Set("Content-Security-Policy", "default-src 'none'; connect-src 'self'; img-src data:; base-uri 'none'; "+
		"form-action 'none'; frame-ancestors 'none'; style-src "+sourceHash(style)+"; script-src "+sourceHash(script))
	page := strings.NewReplacer("/*style*/", style, "/*script*/", script).Replace(pageFrame)
	x.answer(http.StatusOK, "text/html; charset=utf-8", []byte(page))
	return nil
}

func sourceHash(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}
