// Package experiment has the commands for researchers: run and compare play the lab's
// experiments, reproduce plays the papers', collect compares Testground's outputs, and viz
// turns a recording into a page. The work is done by packages lab, papers and vizpub/viewer.
package experiment
