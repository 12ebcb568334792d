package viewer

import (
	"encoding/csv"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/smartpubsub/smartpubsub/vizpub"
)

// metricsTable writes metrics.csv, one row for each interval.
type metricsTable struct {
	w    *csv.Writer
	rows int
}

func (t *metricsTable) add(a *analysis, in *vizpub.Interval) error {
	if t.rows == 0 {
		cells := []string{"interval", "time", "seconds"}
		for _, c := range columns {
			cells = append(cells, c.Key)
		}
		if err := t.w.Write(append(cells, "widest_topic", "sampled")); err != nil {
			return err
		}
	}
	m := &a.current
	cells := []string{strconv.Itoa(t.rows), in.Time.Format(time.RFC3339Nano), formatCell(m.seconds)}
	for _, c := range columns {
		cells = append(cells, formatCell(c.value(m)))
	}
	widest := ""
	if m.topics.widest != none {
		widest = showCell(a.texts.list[m.topics.widest])
	}
	var sampled []string
	if m.sampled {
		sampled = append(sampled, "betweenness", "closeness", "eccentricity")
	}
	if m.topics.sampled {
		sampled = append(sampled, "topic_diameter")
	}
	t.rows++
	return t.w.Write(append(cells, widest, strings.Join(sampled, " ")))
}

func formatCell(value float64) string {
	if math.IsNaN(value) {
		return ""
	}
	return strconv.FormatFloat(value, 'f', -1, 64)
}
