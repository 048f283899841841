package property

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/xbroker/xbroker/qos"
	"github.com/xbroker/xbroker/qos/xmltext"
)

// locationNames follow from the client's address, and clientNames from what it says.
// An authenticator may overrule both.
var (
	locationNames = []string{qos.Country, qos.Language, qos.Latitude, qos.Longitude}
	clientNames   = []string{qos.ClientType, qos.GatewayType, qos.GatewayID}
)

const maxDecidedBytes = 200

// IsForAuthenticators reports whether a name is that of a fixed property which an authenticator may set,
// and a client may not.
func IsForAuthenticators(name string) bool {
	name = newKey(name).name
	return name == qos.Principal || name == qos.Roles || slices.Contains(locationNames, name)
}

// CheckDecided returns an error unless an authenticator may give a fixed property this value.
// It does not take $Principal and $Roles, which belong to the session's rights.
func CheckDecided(name, value string) error {
	if err := checkName(name); err != nil {
		return err
	}
	proper := newKey(name).name
	switch {
	case proper != name:
		return fmt.Errorf("%s is spelled %s", name, proper)
	case slices.Contains(clientNames, name):
		return nil // Describe makes any value fit
	case !slices.Contains(locationNames, name):
		return fmt.Errorf("only the broker sets %s", name)
	case len(value) > maxDecidedBytes || !xmltext.IsText(value):
		return fmt.Errorf("%s takes up to %d bytes of text", name, maxDecidedBytes)
	case name == qos.Latitude:
		return checkDegrees(name, value, 90)
	case name == qos.Longitude:
		return checkDegrees(name, value, 180)
	}
	return nil
}

func checkDegrees(name, value string, limit float64) error {
	degrees, err := strconv.ParseFloat(value, 64)
	if err != nil || math.Abs(degrees) > limit {
		return fmt.Errorf("%s is NaN or a number from -%v to %[2]v, not %q", name, limit, value)
	}
	return nil
}

// Decide sets the fixed properties that an authenticator has given, except $Principal and $Roles.
// They stay when the client comes back from another address, or says otherwise.
func (p *Profile) Decide(decided map[string]string) {
	if len(decided) == 0 {
		return
	}
	earlier := p.decided
	p.ForgetDecisions()
	p.Describe(decided)
	p.decided = earlier
	for _, name := range clientNames {
		if decided[name] != "" {
			p.markDecided(name)
		}
	}
	for _, name := range locationNames {
		if value, isGiven := decided[name]; isGiven {
			p.Set(name, value)
			p.markDecided(name)
		}
	}
	p.suggest(qos.Language, languageOf(p.Get(qos.Country)))
}

// ForgetDecisions lets the client's address and its own proposals set the fixed properties again.
func (p *Profile) ForgetDecisions() { p.decided = 0 }

func bitOf(name string) uint32 { return 1 << slices.Index(fixedNames[:], name) }

func (p *Profile) markDecided(name string) { p.decided |= bitOf(name) }

func (p *Profile) isDecided(name string) bool { return p.decided != 0 && p.decided&bitOf(name) != 0 }

// suggest sets a fixed property, unless an authenticator has.
func (p *Profile) suggest(name, value string) {
	if !p.isDecided(name) {
		p.Set(name, value)
	}
}

// decidedKey lists, among the stored properties, those that an authenticator has set. No property can have this key.
const decidedKey = "(decided)"

// Stored returns all properties, with what else [FromMap] needs to restore the profile.
func (p *Profile) Stored() map[string]string {
	all := p.Map()
	if p.decided != 0 {
		names := slices.DeleteFunc(slices.Clone(fixedNames[:]), func(name string) bool { return !p.isDecided(name) })
		all[decidedKey] = strings.Join(names, " ")
	}
	return all
}

func (p *Profile) restoreDecided(names string) {
	for name := range strings.FieldsSeq(names) {
		if slices.Contains(fixedNames[:], name) {
			p.markDecided(name)
		}
	}
}
