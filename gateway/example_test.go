package gateway_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/libp2p/go-libp2p"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/gateway"
)

func ExampleNew() {
	host, err := smartpubsub.NewHost(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))
	check(err)
	defer func() { check(host.Close()) }()
	node, err := smartpubsub.New(host)
	check(err)
	defer func() { check(node.Close()) }()

	mux := http.NewServeMux()
	mux.Handle("/pubsub/", http.StripPrefix("/pubsub", gateway.New(node)))
	server := httptest.NewServer(mux)
	defer server.Close()

	for _, attributes := range []string{"surf/price=1050", "surf/price=1,050"} {
		response, err := http.Post(server.URL+"/pubsub/v1/events?attributes="+attributes, "text/plain", strings.NewReader("A week at Uluwatu"))
		check(err)
		check(response.Body.Close())
		fmt.Println(response.Status)
	}
	// Output:
	// 200 OK
	// 400 Bad Request
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
