package node

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"os"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/gateway"
	"github.com/smartpubsub/smartpubsub/internal/textfile"
)

type httpFlags struct {
	address, tokenFile, certFile, keyFile string
	origins                               []string
	maxFilters                            int
}

func (f *httpFlags) add(cmd *cobra.Command) {
	set := cmd.Flags()
	set.StringVar(&f.address, "http", "", "let programs and browsers publish and subscribe over HTTP at `HOST:PORT`")
	set.StringVar(&f.tokenFile, "http-token", "", "`FILE` with the token that they must give; needed for any address but loopback")
	set.StringArrayVar(&f.origins, "http-origin", nil, "admit the web pages of this `ORIGIN`, such as https://shop.example; may be repeated")
	set.StringVar(&f.certFile, "http-cert", "", "serve HTTPS with the certificate chain in this PEM `FILE`")
	set.StringVar(&f.keyFile, "http-key", "", "PEM `FILE` with the certificate's private key")
	set.IntVar(&f.maxFilters, "http-max-filters", gateway.DefaultMaxFilters, "take HTTP streams with at most `N` filters in all")
}

// httpSettings are httpFlags, checked and read.
type httpSettings struct {
	address     *net.TCPAddr
	tls         *tls.Config // nil for plain HTTP
	options     []gateway.Option
	connections int
}

// read returns nil without --http.
func (f *httpFlags) read(cmd *cobra.Command) (s *httpSettings, err error) {
	for _, name := range []string{"http", "http-token", "http-origin", "http-cert", "http-key", "http-max-filters"} {
		if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "" {
			return nil, cli.BadInputf("--%s is empty", name)
		} else if flag.Changed && f.address == "" {
			return nil, cli.BadInputf("--%s needs --http", name)
		}
	}
	if f.address == "" {
		return nil, nil
	}
	if err := checkHostPort(f.address); err != nil {
		return nil, cli.BadInputf("--http %w", err)
	}
	s = &httpSettings{connections: min(f.maxFilters, 1<<30) + spareConnections}
	if s.address, err = net.ResolveTCPAddr("tcp", f.address); err != nil {
		return nil, cli.BadInputf("--http: %w", err)
	}
	if !s.address.IP.IsLoopback() && f.tokenFile == "" {
		return nil, cli.BadInputf("--http %s: other machines could read and publish everything; add --http-token FILE, or listen on 127.0.0.1", f.address)
	}
	if s.options, err = f.gatewayOptions(); err != nil {
		return nil, cli.BadInput(err)
	}
	if (f.certFile == "") != (f.keyFile == "") {
		return nil, cli.BadInputf("give both --http-cert and --http-key, or neither")
	}
	if f.certFile != "" {
		certificate, err := tls.LoadX509KeyPair(f.certFile, f.keyFile)
		if err != nil {
			return nil, cli.BadInputf("--http-cert and --http-key: %w", err)
		}
		s.tls = &tls.Config{Certificates: []tls.Certificate{certificate}}
	}
	return s, nil
}

func (f *httpFlags) gatewayOptions() ([]gateway.Option, error) {
	options := []gateway.Option{gateway.WithMaxFilters(f.maxFilters)}
	if err := gateway.Check(options...); err != nil {
		return nil, fmt.Errorf("--http-max-filters: %w", err)
	}
	if f.tokenFile != "" {
		token, err := readToken(f.tokenFile)
		if options = append(options, gateway.WithToken(token)); err == nil {
			err = gateway.Check(options...)
		}
		if err != nil {
			return nil, fmt.Errorf("--http-token: %w", err)
		}
	}
	options = append(options, gateway.WithOrigins(f.origins...))
	if err := gateway.Check(options...); err != nil {
		return nil, fmt.Errorf("--http-origin: %w", err)
	}
	return options, nil
}

// readToken refuses a second line, since a file such as a PEM key starts with one that
// anybody could guess.
func readToken(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }()
	lines := textfile.NewReader(file)
	line, err := lines.Next()
	if err != nil && err != io.EOF {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	token := string(line.Text)
	if _, err := lines.Next(); token == "" || err != io.EOF {
		return "", fmt.Errorf("%s must have one line, such as 'openssl rand -hex 32' prints", path)
	}
	return token, nil
}
