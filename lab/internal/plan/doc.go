// Package plan is the timetable of an experiment: who subscribes, publishes and
// crashes, and when. It also makes the payloads by which events are recognised.
package plan
