package config

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos/xmltext"
)

const maxPluginDepth = 100

// plugins is what the broker takes from xmlBlasterPlugins.xml.
type plugins struct {
	// attributes has those of event entries and listeners, as plugin/ID/NAME.
	attributes *source
	events     []string
	skipped    []string
}

func readPlugins(path, node string) (plugins, error) {
	p := plugins{attributes: &source{kind: fromFile, name: path, values: make(map[string]string)}}
	data, err := os.ReadFile(path)
	if err != nil {
		return p, err
	}
	root, err := xmltext.ParseFile(data, maxPluginDepth)
	if err != nil {
		return p, fmt.Errorf("%s: %w", path, err)
	}
	entries := root.SelectElements("plugin")
	for _, section := range root.SelectElements("node") { // later entries win
		if attr(section, "id") == node {
			entries = append(entries, section.SelectElements("plugin")...)
		}
	}
	for _, entry := range entries {
		p.add(entry)
	}
	return p, nil
}

func attr(e *etree.Element, name string) string {
	return strings.TrimSpace(e.SelectAttrValue(name, ""))
}

func (p *plugins) add(entry *etree.Element) {
	id, create := attr(entry, "id"), attr(entry, "create")
	switch lower := strings.ToLower(id); {
	case strings.HasSuffix(attr(entry, "className"), "EventPlugin"):
		if p.events = append(p.events, id); create != "" {
			p.attributes.values["plugin/"+id+"/create"] = create
		}
	case strings.EqualFold(create, "false"):
		return
	case lower == "xmlrpc" || lower == "socket":
		id = lower
	default:
		p.skipped = append(p.skipped, id)
		return
	}
	for _, attribute := range entry.SelectElements("attribute") {
		p.attributes.values["plugin/"+id+"/"+attr(attribute, "id")] = xmltext.Markup(attribute)
	}
}

// otherRunlevels are events of xmlBlaster's staged start, which has no counterpart here.
var otherRunlevels = regexp.MustCompile(`service/RunlevelManager/event/(shutdownRunlevel\d|startupRunlevel[0-8])`)

// resolveEvents joins the shipped entries, those of the file, and those that properties make.
func (s *Settings) resolveEvents(r *resolver, file plugins) (notes []Note, err error) {
	rules := s.Broker.Events
	if file.events != nil {
		rules = nil
	}
	known := slices.Clone(file.events)
	for _, rule := range rules {
		known = append(known, rule.Name)
	}
	for _, id := range slices.Concat(file.events, r.members("plugin/", "/eventTypes", known...)) {
		if !slices.ContainsFunc(rules, func(rule broker.EventRule) bool { return rule.Name == id }) {
			rules = append(rules, broker.EventRule{Name: id})
		}
	}
	s.Broker.Events = nil
	for _, rule := range rules {
		prefix, create := "plugin/"+rule.Name+"/", true
		if _, err := r.apply(prefix+"create", boolean(&create)); err != nil {
			return nil, err
		}
		if !create {
			r.find(prefix + "eventTypes") // known, though of no effect
			r.find(prefix + "destination.publish")
			continue
		}
		if _, err := r.apply(prefix+"eventTypes", text(&rule.Types)); err != nil {
			return nil, err
		}
		publishes, err := r.apply(prefix+"destination.publish", text(&rule.Destination))
		if err != nil {
			return nil, err
		}
		rule.Types = otherRunlevels.ReplaceAllString(rule.Types, "")
		if !publishes && slices.Contains(file.events, rule.Name) || len(splitList(rule.Types)) == 0 {
			file.skipped = append(file.skipped, rule.Name)
		} else if err := rule.Check(s.Broker.Reader); err != nil {
			return nil, fmt.Errorf("%s: %w", r.origins(prefix+"eventTypes", prefix+"destination.publish"), err)
		} else {
			s.Broker.Events = append(s.Broker.Events, rule)
		}
	}
	if file.skipped != nil {
		notes = append(notes, Note{Text: "plugins that xbroker does not have are skipped: " + abridge(file.skipped)})
	}
	return notes, nil
}
