package config

import (
	"fmt"
	"regexp"
	"slices"

	"github.com/xbroker/xbroker/broker"
)

// otherRunlevels are events of xmlBlaster's staged start, which has no counterpart here.
var otherRunlevels = regexp.MustCompile(`service/RunlevelManager/event/(shutdownRunlevel\d|startupRunlevel[0-8])`)

// resolveEvents sets the broker's event rules, and notes the entries that are skipped.
func (s *Settings) resolveEvents(r *resolver, file plugins) ([]Note, error) {
	candidates := s.eventCandidates(r, file)
	s.Broker.Events = nil
	skipped := file.skipped
	for _, rule := range candidates {
		prefix := "plugin/" + rule.Name + "/"
		create := true
		if _, err := r.apply(prefix+"create", boolean(&create)); err != nil {
			return nil, err
		}
		if !create {
			r.ignore(prefix)
			continue
		}
		if _, err := r.apply(prefix+"eventTypes", verbatim(&rule.Types)); err != nil {
			return nil, err
		}
		publishes, err := r.apply(prefix+"destination.publish", verbatim(&rule.Destination))
		if err != nil {
			return nil, err
		}
		rule.Types = otherRunlevels.ReplaceAllString(rule.Types, "")
		// An entry of the file may send its events elsewhere, such as by e-mail.
		goesElsewhere := !publishes && slices.Contains(file.events, rule.Name)
		if goesElsewhere || len(splitList(rule.Types)) == 0 {
			skipped = append(skipped, rule.Name)
			continue
		}
		if err := rule.Check(s.Broker.Reader); err != nil {
			return nil, fmt.Errorf("%s: %w", r.origins(prefix+"eventTypes", prefix+"destination.publish"), err)
		}
		s.Broker.Events = append(s.Broker.Events, rule)
	}
	if skipped == nil {
		return nil, nil
	}
	return []Note{{Text: "plugins that xbroker does not have are skipped: " + abridge(skipped)}}, nil
}

// eventCandidates returns the entries of the file, or else the shipped ones, and then those that properties make.
func (s *Settings) eventCandidates(r *resolver, file plugins) []broker.EventRule {
	rules := s.Broker.Events
	if file.events != nil {
		rules = nil
	}
	known := slices.Clone(file.events)
	for _, rule := range rules {
		known = append(known, rule.Name)
	}
	for _, id := range slices.Concat(file.events, r.members("plugin/", "/eventTypes", known...)) {
		isListed := slices.ContainsFunc(rules, func(rule broker.EventRule) bool { return rule.Name == id })
		if !isListed {
			rules = append(rules, broker.EventRule{Name: id})
		}
	}
	return rules
}
