<?xml version="1.0" encoding="UTF-8"?>
<!-- SIS in a town of size 2. Concentrations follow a logistic curve, and R0 = 3. Illustrative. -->
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
  <model id="sis" name="SIS in a town">
    <listOfFunctionDefinitions>
      <functionDefinition id="contact">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <lambda><bvar><ci>k</ci></bvar><bvar><ci>I</ci></bvar><bvar><ci>S</ci></bvar><apply><times/><ci>k</ci><ci>I</ci><ci>S</ci></apply></lambda>
        </math>
      </functionDefinition>
    </listOfFunctionDefinitions>
    <listOfUnitDefinitions>
      <unitDefinition id="time">
        <listOfUnits><unit kind="second" multiplier="86400"/></listOfUnits>
      </unitDefinition>
    </listOfUnitDefinitions>
    <listOfCompartments><compartment id="town" size="2"/></listOfCompartments>
    <listOfSpecies>
      <species id="S" name="susceptible" compartment="town" initialAmount="1.8"/>
      <species id="I" name="infectious" compartment="town" initialConcentration="0.1"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k" value="0.6"/>
      <parameter id="prevalence" constant="false"/>
    </listOfParameters>
    <listOfRules>
      <assignmentRule variable="prevalence">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><divide/><ci>I</ci><apply><plus/><ci>S</ci><ci>I</ci></apply></apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="infection" reversible="false">
        <listOfReactants><speciesReference species="S"/><speciesReference species="I"/></listOfReactants>
        <listOfProducts><speciesReference species="I" stoichiometry="2"/></listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>town</ci><apply><ci>contact</ci><ci>k</ci><ci>S</ci><ci>I</ci></apply></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="recovery" reversible="false">
        <listOfReactants><speciesReference species="I"/></listOfReactants>
        <listOfProducts><speciesReference species="S"/></listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>town</ci><ci>k</ci><ci>I</ci></apply>
          </math>
          <listOfParameters><parameter id="k" value="0.2"/></listOfParameters>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
