package sim

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

const twoRegions = "region,São Paulo,Tokyo\nSão Paulo,2,250\nTokyo,251.5,4\n"

func mustParse(t *testing.T, text string) *Regions {
	t.Helper()
	r, err := ParseRegions(strings.NewReader(text))
	if err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	return r
}

func TestLatencyIsHalfTheRegionsRoundTrip(t *testing.T) {
	net := New(Config{Regions: mustParse(t, twoRegions)})
	named, dealt, third := net.Add(NodeConfig{Region: "Tokyo"}), net.Add(NodeConfig{}), net.Add(NodeConfig{})
	if named.Region() != "Tokyo" || dealt.Region() != "Tokyo" || third.Region() != "São Paulo" {
		t.Fatalf("regions are %s, %s and %s", named.Region(), dealt.Region(), third.Region())
	}
	got := [...]time.Duration{net.Latency(third, named), net.Latency(named, third), net.Latency(named, dealt)}
	if want := [...]time.Duration{125e6, 125.75e6, 2e6}; got != want {
		t.Errorf("latencies are %v, want %v", got, want)
	}
}

func TestRegionsReadTheSameHoweverSaved(t *testing.T) {
	texts := []string{
		"\uFEFF" + twoRegions,
		strings.ReplaceAll(twoRegions, "\n", "\r\n"),
		"\n \t\n" + strings.ReplaceAll(twoRegions, "\n", "\n\n,,\n"),
		strings.TrimSpace(twoRegions),
		"sep=,\rRound trips\r" + strings.NewReplacer("\n", ",\r", "ã", "\xe3").Replace(twoRegions),
		strings.ReplaceAll(twoRegions, ",", ";"),
		strings.ReplaceAll(twoRegions, ",", "\t"),
		strings.ReplaceAll(twoRegions, ",", " , "),
		"\"from, to\";\"São Paulo\";Tokyo\nTOKYO;251.5;4\nsão paulo;2;250\n",
	}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, bom := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			text, err := unicode.UTF16(order, bom).NewEncoder().String(twoRegions)
			if err != nil {
				t.Fatal(err)
			}
			texts = append(texts, text)
		}
	}
	for _, text := range texts {
		if got := mustParse(t, text); !reflect.DeepEqual(got, mustParse(t, twoRegions)) {
			t.Errorf("%q gave %v", text, got)
		}
	}
}

func TestBadRegionsNameTheLineAndCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                                    "line 1: the file is empty",
		"region":                              "line 1: the header names no region",
		"r,A,,B":                              "line 1: column 3 has no name",
		"r,A,a":                               `line 1: the header names "a" twice`,
		"r,S\x81o":                            "save the file as UTF-8",
		"\nr,A,B\nA,1,2":                      `line 2: region "B" is in the header, but has no row`,
		"r,A\n\nB,1":                          `line 3: region "B" is not in the header`,
		"r,A\nA,1\nA,1":                       `line 3: region "A" has a row already`,
		"r,A\nA,1,5":                          `line 2: region "A" has 2 round trips`,
		"r;A\nA;1,5":                          `line 2: the round trip from "A" to "A" is "1,5"`,
		"r,A\nA,-1":                           `line 2: the round trip from "A" to "A" is "-1"`,
		"r,A\nA,NaN":                          `line 2: the round trip from "A" to "A" is "NaN"`,
		"r,A\nA,1e30":                         `line 2: the round trip from "A" to "A" is "1e30"`,
		"r,A\nA,\"1":                          "line 2",
		strings.Repeat("x", maxRegionsFile+1): "over the limit of 4 MiB",
	} {
		if _, err := ParseRegions(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzParseRegions(f *testing.F) {
	f.Add(twoRegions)
	f.Add("\xff\xfer\x00;\x00A\x00\n\x00A\x00;\x000\x00")
	f.Fuzz(func(t *testing.T, text string) {
		regions, err := ParseRegions(strings.NewReader(text))
		if err != nil {
			return
		}
		net := New(Config{Regions: regions})
		names := regions.Names()
		a, b := net.Add(NodeConfig{Region: names[0]}), net.Add(NodeConfig{Region: names[len(names)-1]})
		if net.Latency(a, b) <= 0 || net.Latency(b, a) <= 0 {
			t.Errorf("%q gives a link that takes no time", text)
		}
	})
}
