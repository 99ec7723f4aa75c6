<?xml version="1.0" encoding="UTF-8"?>
<!-- Bacteria in a tank and in a pond that fills: amounts, concentrations and dilution. Illustrative. -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="ponds">
    <listOfCompartments>
      <compartment id="tank" size="4" spatialDimensions="3" constant="true"/>
      <compartment id="pond" size="2" spatialDimensions="3" constant="false"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="A" compartment="tank" initialConcentration="2" hasOnlySubstanceUnits="true"
               boundaryCondition="false" constant="false"/>
      <species id="B" compartment="pond" initialConcentration="1" hasOnlySubstanceUnits="false"
               boundaryCondition="false" constant="false"/>
      <species id="food" compartment="tank" initialAmount="2" hasOnlySubstanceUnits="false"
               boundaryCondition="true" constant="true"/>
      <species id="waste" compartment="tank" initialAmount="0" hasOnlySubstanceUnits="false"
               boundaryCondition="false" constant="false" conversionFactor="share"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="share" value="0.1" constant="true"/>
      <parameter id="total" value="0" constant="false"/>
    </listOfParameters>
    <listOfRules>
      <rateRule variable="pond">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <cn type="integer">1</cn>
        </math>
      </rateRule>
      <rateRule variable="total">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>escape</ci>
        </math>
      </rateRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="escape" reversible="false">
        <listOfReactants>
          <speciesReference species="A" stoichiometry="1" constant="true"/>
          <speciesReference species="food" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference id="brood" species="B" stoichiometry="3" constant="true"/>
          <speciesReference species="waste" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>k</ci><ci>food</ci><ci>A</ci></apply>
          </math>
          <listOfLocalParameters><localParameter id="k" value="2"/></listOfLocalParameters>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
