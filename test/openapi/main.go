// Command openapi validates an OpenAPI document, and answers against it. It is a module of
// its own, so that the validator stays out of users' module graphs. The gateway's tests run it.
//
// The argument is the document. Standard input is a JSON array of exchanges.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"net/http"
	"os"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
)

type exchange struct {
	Method, Path string
	Status       int
	Header       http.Header
	Body         []byte
}

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: openapi DOCUMENT < EXCHANGES")
	}
	if err := run(context.Background(), os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, path string) error {
	document, err := openapi3.NewLoader().LoadFromFile(path)
	if err != nil {
		return err
	}
	if err := document.Validate(ctx); err != nil {
		return err
	}
	var exchanges []exchange
	if err := json.NewDecoder(os.Stdin).Decode(&exchanges); err != nil {
		return err
	}
	openapi3filter.RegisterBodyDecoder("application/x-ndjson", openapi3filter.JSONBodyDecoder)
	openapi3filter.RegisterBodyDecoder("text/event-stream", openapi3filter.PlainBodyDecoder)
	openapi3filter.RegisterBodyDecoder("text/html", openapi3filter.PlainBodyDecoder)
	for _, x := range exchanges {
		if fault := x.check(ctx, document); fault != nil {
			err = errors.Join(err, fmt.Errorf("%s %s, status %d: %w", x.Method, x.Path, x.Status, fault))
		}
	}
	return err
}

func (x exchange) check(ctx context.Context, document *openapi3.T) error {
	item := document.Paths.Find(x.Path)
	if item == nil || item.GetOperation(x.Method) == nil {
		return errors.New("the document has no such route")
	}
	bodies := [][]byte{x.Body}
	if x.Header.Get("Content-Type") == "application/x-ndjson" {
		bodies = bytes.Split(bytes.TrimSpace(x.Body), []byte("\n")) // The schema is that of a line.
	}
	for _, body := range bodies {
		answer := openapi3filter.ResponseValidationInput{
			RequestValidationInput: &openapi3filter.RequestValidationInput{
				Request: &http.Request{Method: x.Method},
				Route:   &routers.Route{Spec: document, Operation: item.GetOperation(x.Method)},
			},
			Status: x.Status, Header: x.Header, Options: &openapi3filter.Options{IncludeResponseStatus: true},
		}
		if err := openapi3filter.ValidateResponse(ctx, answer.SetBodyBytes(body)); err != nil {
			return err
		}
	}
	return nil
}
