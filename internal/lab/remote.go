package lab

// JudgeAndRecord is Judge for a run whose nodes keep recordings of their own. It
// states in one of them, which may be nil, what was owed to all.
func (x *Experiment) JudgeAndRecord(logs []*Log, recording *Recording) (*Report, error) {
	o, err := x.newOracle(newMatches(x.Plan), logs)
	if err != nil {
		return nil, err
	}
	recording.owe(o)
	return o.report(), nil
}
