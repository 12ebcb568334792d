package textfile_test

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/smartpubsub/smartpubsub/internal/textfile"
)

// readAll returns the records, one a line, and then any error.
func readAll(next func() (textfile.Line, error), numbered bool) string {
	var out strings.Builder
	for {
		line, err := next()
		if err == io.EOF {
			return out.String()
		} else if err != nil {
			return out.String() + err.Error()
		}
		if numbered {
			fmt.Fprint(&out, line.Number, ":")
		}
		fmt.Fprintf(&out, "%s\n", line.Text)
	}
}

func objectsOf(text string, options textfile.TableOptions) *textfile.Objects {
	return &textfile.Objects{Table: textfile.NewTable(strings.NewReader(text), options)}
}

func saved(t *testing.T, text string, as encoding.Encoding) string {
	t.Helper()
	text, err := as.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func TestATableReadsTheSameHoweverSaved(t *testing.T) {
	const clean = "city¦code¦total\n\"São Paulo, \"\"SP\"\"; €\"¦007¦1.5\nPorto¦0E8¦\n"
	const want = `{"city":"São Paulo, \"SP\"; €","code":"007","total":1.5}` + "\n" + `{"city":"Porto","code":"0E8","total":null}` + "\n"
	for _, separator := range []string{",", ";", "\t", "|"} {
		for _, text := range []string{
			clean, strings.TrimSpace(clean), clean + "\x1a", "sep=¦\n" + clean, "\"sep=¦\"\n" + clean, "\n¦¦\n" + strings.ReplaceAll(clean, "\n", "\n\n¦¦\n"),
			"Orders\n" + clean, "Orders¦¦\n¦¦\n2026¦¦\n" + clean, "\"Orders, all; of them\"\n\n" + clean, strings.ReplaceAll(clean, "\n", "¦¦\n"),
			strings.ReplaceAll("¦"+clean, "\n", "\n¦"), strings.ReplaceAll(clean, "0E8¦", " 0E8 ¦ "),
		} {
			for _, end := range []string{"\n", "\r\n", "\r"} {
				text := strings.NewReplacer("¦", separator, "\n", end).Replace(text)
				for _, as := range []encoding.Encoding{
					unicode.UTF8, unicode.UTF8BOM, charmap.Windows1252, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
				} {
					if got := readAll(objectsOf(saved(t, text, as), textfile.TableOptions{}).Next, false); got != want {
						t.Fatalf("%q as %v gives\n%s", text, as, got)
					}
				}
			}
		}
	}
}

func TestATableIsReadRightOrRefusedWithItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"n\n1e5\n1e+5\n-1.0E5\n+1\n1.\ntrue":  `2:{"n":"1e5"} 3:{"n":1e+5} 4:{"n":-1.0E5} 5:{"n":"+1"} 6:{"n":"1."} 7:{"n":"true"}`,
		"a,b\r\n\"x\r\n\r\ny\n\",\" z \"\r\n": `2:{"a":"x\r\n\r\ny\n","b":" z "}`,
		"note\nx\ny; z\nw\n":                  `2:{"note":"x"} 3:{"note":"y; z"} 4:{"note":"w"}`,
		"Orders, all\na;b\n1;2\n":             `3:{"a":1,"b":2}`,
		"a;kg, net\nx;2\n":                    `2:{"a":"x","kg, net":2}`,
		",a\n0,x\n":                           `2:{"":0,"a":"x"}`,
		"a,b\n":                               "",
		"":                                    "",
		"a;b\nx;1\ny;1,5\n":                   `2:{"a":"x","b":1} line 3: column "b": a number with a comma is ambiguous`,
		"a,b\nx,\"1,234.5\"\n":                `line 2: column "b": a number with a comma`,
		"price\n1,5\n2,5\n":                   "line 2: the row doesn't fit the header",
		"a,b;c\nx,y;z\n":                      "line 1: the separator is ambiguous",
		"a,b\n1,2\n3\n":                       `2:{"a":1,"b":2} line 3: the row doesn't fit the header: it has 1 cells, and line 1 has 2`,
		"a,,b\n1,2,3\n":                       "line 2: the row doesn't fit the header: column 2 has no name",
		"a,a\n1,2\n":                          `line 1: the header has "a" twice`,
		"a,b\n1,2\n3,\"4\n5,6\n":              `2:{"a":1,"b":2} line 3: extraneous or missing "`,
		"a,b\né,2\n\xe9,3\n":                  `2:{"a":"é","b":2} line 3: byte 0xE9`,
		"a,b\né,\xe9\n":                       "line 2: byte 0xE9",
		"a,b\n\x81,2\n":                       "line 2: the text is neither UTF-8 nor Windows 1252",
	} {
		got := strings.TrimSpace(strings.ReplaceAll(readAll(objectsOf(text, textfile.TableOptions{}).Next, true), "\n", " "))
		if got != want && (!strings.Contains(want, "line ") || !strings.HasPrefix(got, want)) {
			t.Errorf("%q gives %s", text, got)
		}
	}
}

func TestOptionsSettleWhatIsAmbiguousAndAssumptionsAreNoted(t *testing.T) {
	objects := objectsOf("from;me\nid;kg, net\n1,5;1.234,5\n\xb3;1,5\n", textfile.TableOptions{Separator: ';', HeaderLine: 2, CodePage: charmap.Windows1250})
	objects.DecimalComma, objects.TextColumns = true, []string{"id"}
	if got := readAll(objects.Next, false); got != `{"id":"1,5","kg, net":1234.5}`+"\n"+`{"id":"ł","kg, net":1.5}`+"\n" {
		t.Errorf("got %s", got)
	}
	notes := ""
	readAll(objectsOf("Title\na,b\n\xe9,1\nx,n/a\n", textfile.TableOptions{Note: func(note string) { notes += note }}).Next, false)
	if !strings.Contains(notes, "line 2 is taken as the header") || !strings.Contains(notes, "line 3 is not UTF-8") || !strings.Contains(notes, `line 4, at "n/a"`) {
		t.Errorf("noted %q", notes)
	}
}

func TestRecordsAreLinesOrTheElementsOfAnArray(t *testing.T) {
	for text, want := range map[string]string{
		" {\"a\": 1} \r\n\n  at main\n[1]":             `1:{"a": 1}|3:  at main|4:[1]|`,
		"[INFO] x\n[1] y\n":                            "1:[INFO] x|2:[1] y|",
		"\ufeff[{\"a\": 1.0}, [2], \"x y\"]":           `1:{"a":1.0}|1:[2]|1:"x y"|`,
		"\n[\r  {\r    \"a\": 1\r  },\r  {}\r]\r[3]\r": `3:{"a":1}|6:{}|8:3|`,
		"{\n \"a\": 1\n}\n{\n \"a\": 2\n}\n":           `1:{"a":1}|4:{"a":2}|`,
		"[]":                                           "",
		"[\n{},\n{\"a\":}]":                            "2:{}|line 3: not JSON",
		"[{},\n{}":                                     "1:{}|2:{}|line 2: not JSON in UTF-8: unexpected EOF",
	} {
		got := strings.ReplaceAll(readAll(textfile.NewRecords(strings.NewReader(text)).Next, true), "\n", "|")
		if got != want && (!strings.Contains(want, "line ") || !strings.HasPrefix(got, want)) {
			t.Errorf("%q gives %s", text, got)
		}
	}
}

func TestAnArrayMayBeLongerThanALineButARecordMayNot(t *testing.T) {
	if testing.Short() {
		t.Skip("reads 32 MiB")
	}
	element := `"` + strings.Repeat("é", 1<<19) + `",`
	array := "[" + strings.Repeat(element, 17) + `"` + strings.Repeat("x", textfile.MaxLine+1<<17) + `"]`
	if got := readAll(textfile.NewRecords(strings.NewReader(array)).Next, false); strings.Count(got, "\n") != 17 || !strings.HasSuffix(got, "limit of 16 MiB") {
		t.Errorf("got %d records, and %s", strings.Count(got, "\n"), got[max(0, len(got)-80):])
	}
}

// openEnded fails the test if more is asked for than has arrived.
type openEnded struct{ t *testing.T }

func (o openEnded) Read([]byte) (int, error) {
	o.t.Error("it waits for input beyond the record")
	return 0, io.EOF
}

func TestARecordIsGivenAsSoonAsItHasArrived(t *testing.T) {
	live := func(text string) io.Reader { return io.MultiReader(strings.NewReader(text), openEnded{t}) }
	for _, next := range []func() (textfile.Line, error){
		textfile.NewRecords(live("{\"a\":1,\"b\":2}\n")).Next,
		textfile.NewRecords(live("[\n{\"a\":1,\"b\":2}\n")).Next,
		(&textfile.Objects{Table: textfile.NewTable(live("a;b\r1;2\r"), textfile.TableOptions{})}).Next,
	} {
		if line, err := next(); err != nil || string(line.Text) != `{"a":1,"b":2}` {
			t.Errorf("got %s, %v", line.Text, err)
		}
	}
}

func FuzzAnyBytesGiveRecordsOrAnError(f *testing.F) {
	f.Add([]byte("T\nsep=;\na;b\r\n\"1\r\n\";\xe9\n"))
	f.Add([]byte("[{\"a\":1},\n2]"))
	f.Fuzz(func(_ *testing.T, data []byte) {
		readAll(objectsOf(string(data), textfile.TableOptions{}).Next, false)
		readAll(textfile.NewRecords(bytes.NewReader(data)).Next, false)
	})
}
