//go:build unix

package manual

import (
	"fmt"
	"net"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/smartpubsub/smartpubsub/internal/browsertest"
)

var (
	// A block comes with the paragraph before it, which may name a file to save or a page to open.
	blockPattern = regexp.MustCompile("(?s)(.*?)```(\\w+)\n(.*?)```")
	saveAs       = regexp.MustCompile("(?s)[Ss]ave .*as\\s`([\\w.]+)`:\\s*$")
	openPage     = regexp.MustCompile(`Open <(\S+)>`)
	httpAddress  = regexp.MustCompile(`127\.0\.0\.1:\d{4}`)
)

func TestTheReadmeWorksInTheOrderWritten(t *testing.T)   { follow(t, "../../README.md") }
func TestTheTutorialWorksInTheOrderWritten(t *testing.T) { follow(t, "../../docs/tutorial.md") }

// follow does what a page says. A block that it has no way to try fails the test.
func follow(t *testing.T, path string) {
	if os.Getenv("SMARTPUBSUB_SLOW") == "" || testing.Short() {
		t.Skip("it installs the command and builds programs; set SMARTPUBSUB_SLOW=1")
	}
	t.Parallel()
	page, err := os.ReadFile(path)
	noError(t, err)
	blocks := blockPattern.FindAllStringSubmatch(withFreePorts(t, string(page)), -1)
	if len(blocks) == 0 {
		t.Fatal("the page has no commands")
	}
	s := newShell(t)
	for _, block := range blocks {
		switch before, language, text := block[1], block[2], block[3]; {
		case saveAs.MatchString(before):
			s.save(saveAs.FindStringSubmatch(before)[1], text)
		case language == "console":
			s.session(text)
		case language == "sh":
			s.commands(text)
		case language == "json": // what a command in another terminal prints
			s.await("ready\n(?:.*\n)*?" + strings.ReplaceAll(regexp.QuoteMeta(text), "\n", "\n(?:[^{].*\n)*"))
		case language == "js" && openPage.MatchString(before):
			t.Run("in a browser", func(t *testing.T) { inConsole(t, openPage.FindStringSubmatch(before)[1], text) })
		default:
			t.Fatalf("nothing says what to do with\n%s", text)
		}
	}
}

func withFreePorts(t *testing.T, page string) string {
	taken := map[string]net.Listener{}
	page = httpAddress.ReplaceAllStringFunc(page, func(address string) string {
		if taken[address] == nil {
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			noError(t, err)
			taken[address] = listener
		}
		return taken[address].Addr().String()
	})
	for _, listener := range taken {
		noError(t, listener.Close())
	}
	return page
}

// session runs each command after a $, which must print the lines below it and no others.
func (s *shell) session(text string) {
	for _, step := range regexp.MustCompile(`(?m)^\$ `).Split(text, -1)[1:] {
		command, want, _ := strings.Cut(step, "\n")
		pattern := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(want), "…", ".*") + "$")
		if got := s.run(command); !pattern.MatchString(got) {
			s.t.Fatalf("$ %s\n%sand the page shows\n%s", command, got, want)
		}
	}
}

// commands runs lines whose output the page doesn't show. A node and a subscriber get
// terminals of their own, and ADDR is the address that the node has printed.
func (s *shell) commands(text string) {
	const address = `/ip4/\S+/p2p/\w+`
	for line := range strings.Lines(text) {
		command, _, _ := strings.Cut(strings.TrimSpace(line), " #")
		if strings.Contains(command, "ADDR") {
			command = strings.ReplaceAll(command, "ADDR", s.await("(?m)^(" + address + ")\n")[1])
		}
		switch {
		case strings.HasPrefix(command, "go test ./..."): // This test is one of those.
		case strings.HasPrefix(command, "smartpubsub node"):
			s.run(command + " 2> /dev/null &")
		case strings.HasPrefix(command, "smartpubsub sub"):
			s.run(command + " &")
			s.await("ready\n")
		default:
			s.run(command)
		}
	}
}

func inConsole(t *testing.T, url, script string) {
	_, want, found := strings.Cut(script, "// Prints: ")
	if !found {
		t.Fatal(`the script has no "// Prints:" comment`)
	}
	tab := browsertest.New(t)
	tab.Do(chromedp.Navigate(url))
	browsertest.Evaluate[bool](tab, "var printed = []; { const console = { log: text => printed.push(text) };\n"+script+"} true")
	tab.Await(fmt.Sprintf("printed.includes(%q)", strings.TrimSpace(want)))
}
