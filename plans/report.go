package main

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/smartpubsub/smartpubsub/lab"
	"github.com/smartpubsub/smartpubsub/lab/outputs"
)

// writeReport writes the run's results, and fails if a promise was broken.
func (in *instance) writeReport() error {
	report, err := in.x.Judge(in.logs, in.recording)
	if err != nil {
		return err
	}
	file, err := in.env.CreateRawAsset(outputs.FileName) // which the SDK closes
	if err != nil {
		return err
	}
	if err := outputs.Write(file, outputs.Result{Run: in.env.TestRun, Report: report}); err != nil {
		return err
	}
	if err := in.recordFigures(report); err != nil {
		return err
	}
	in.env.RecordMessage("result: %s delivered %d of %d", report.Variant, report.Delivered, report.Expected)
	if len(report.Broken) > 0 {
		return fmt.Errorf("%s broke a promise: %s", report.Variant, strings.Join(report.Broken, "; "))
	}
	return nil
}

// recordFigures gives the SDK every number of the report, under its JSON key.
func (in *instance) recordFigures(report *lab.Report) error {
	data, err := json.Marshal(report)
	if err != nil {
		return err
	}
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(data, &fields); err != nil {
		return err
	}
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		var figure *float64
		if json.Unmarshal(fields[key], &figure) == nil && figure != nil {
			in.env.R().RecordPoint(key, *figure)
		}
	}
	return nil
}
