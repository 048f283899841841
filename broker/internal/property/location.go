package property

import (
	"fmt"
	"net/netip"
	"os"
	"strconv"

	"github.com/oschwald/maxminddb-golang/v2"
	"golang.org/x/text/language"

	"github.com/xbroker/xbroker/qos"
)

// Locator is a GeoIP database that tells where an address is. The nil locator knows no address.
type Locator struct{ reader *maxminddb.Reader }

// OpenLocator reads a file in MaxMind's format. It reads all of it, so the file may be replaced while the broker runs.
func OpenLocator(path string) (*Locator, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	reader, err := maxminddb.OpenBytes(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return &Locator{reader}, nil
}

type place struct {
	Country struct {
		Code string `maxminddb:"iso_code"`
	} `maxminddb:"country"`
	Location struct {
		Latitude  *float64 `maxminddb:"latitude"`
		Longitude *float64 `maxminddb:"longitude"`
	} `maxminddb:"location"`
}

// Locate sets a session's address, and what follows from it.
func (l *Locator) Locate(p *Profile, address netip.Addr) {
	var found place
	p.Set(qos.ClientIP, "")
	if address.IsValid() {
		p.Set(qos.ClientIP, address.String())
	}
	if l != nil && address.IsValid() {
		found = l.find(address)
	}
	p.suggest(qos.Country, found.Country.Code)
	p.suggest(qos.Language, languageOf(p.Get(qos.Country)))
	p.suggest(qos.Latitude, degrees(found.Location.Latitude))
	p.suggest(qos.Longitude, degrees(found.Location.Longitude))
}

func (l *Locator) find(address netip.Addr) (found place) {
	_ = l.reader.Lookup(address).Decode(&found) // what cannot be read stays unknown
	return found
}

func degrees(value *float64) string {
	if value == nil {
		return "NaN"
	}
	return strconv.FormatFloat(*value, 'f', -1, 64)
}

// languageOf returns the language that CLDR takes as the most likely in a country.
func languageOf(country string) string {
	if country == "" {
		return ""
	}
	tag, err := language.Parse("und-" + country)
	if err != nil {
		return ""
	}
	base, confidence := tag.Base()
	if confidence == language.No {
		return ""
	}
	return base.String()
}
