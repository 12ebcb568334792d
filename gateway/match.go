package gateway

import (
	"net/http"
	"strings"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// verdict has no match if the request lacks a filter or attributes: it only had the rest checked.
type verdict struct {
	Match    *bool    `json:"match,omitempty"`
	Reason   string   `json:"reason,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
}

func (g *Gateway) match(x *exchange) error {
	in, err := x.query.interest()
	if err != nil {
		return err
	}
	attributes, err := x.query.attributes()
	if err != nil {
		return err
	}
	payload, err := x.readBody(smartpubsub.MaxPayload)
	if err != nil {
		return err
	}
	v := verdict{Warnings: in.warnings}
	if len(in.filters) > 0 && !attributes.IsZero() {
		v.Reason = in.mismatch(attributes, payload)
		v.Match = new(v.Reason == "")
	}
	x.answer(http.StatusOK, typeJSON, jsonLine(v))
	return nil
}

// mismatch says why an event does not match, or returns "".
func (in interest) mismatch(attributes predicate.Predicate, payload []byte) string {
	var reasons []string
	for _, filter := range in.filters {
		if why := filter.Mismatch(attributes); why != nil {
			reasons = append(reasons, why.Error())
		}
	}
	if len(reasons) == len(in.filters) {
		return strings.Join(reasons, "; ")
	}
	if why := in.where.Mismatch(predicate.NewPayload(payload)); why != nil {
		return why.Error()
	}
	return ""
}
